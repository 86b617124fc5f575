import pytest
from django.core.exceptions import ValidationError
from hypothesis import given, settings
from hypothesis import strategies as st

from organizations.remotes import parse_remote, without_credential

APP = "https://github.com/acme/app"
TOKEN = "ghp_" + "t" * 36


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        (f"  {APP}/ \n", APP),
        (f"{APP}.git", f"{APP}.git"),
        (f"<{APP}>", APP),
        (f'"{APP}"', APP),
        (f"\ufeff{APP}", APP),
        (f"git+{APP}", APP),
        ("HTTPS://WWW.GitHub.com:443/acme/app", APP),
        ("github.com/acme/app", APP),
        (f"$ git clone --depth 1 -b main '{APP}' here", APP),
        (f"git clone --upload-pack=touch {APP}", APP),
        ("gh repo clone acme/app", APP),
        (f"{APP}/tree/main/packages/@scope/ui", APP),
        (f"{APP}/pull/12/files?w=1#diff", APP),
        (f"{APP}?tab=readme-ov-file", APP),
        ("https://git.example.com/a/b/c/-/tree/main", "https://git.example.com/a/b/c"),
        ("https://git.example.com/a/b/tree/main", "https://git.example.com/a/b"),
        ("https://git.example.com/a/b/src/branch/main", "https://git.example.com/a/b"),
        ("https://git.example.com/a/b/tree/c.git", "https://git.example.com/a/b/tree/c.git"),
        ("https://git.example.com/My App/_git/x", "https://git.example.com/My%20App/_git/x"),
        ("https://bücher.example/a", "https://xn--bcher-kva.example/a"),
        ("http://[::1]:3000/app.git/", "http://[::1]:3000/app.git"),
        ("git.example.com:8443/a/b", "https://git.example.com:8443/a/b"),
    ],
)
def test_http_address_as_people_paste_it(typed, url):
    remote = parse_remote(typed)
    assert (remote.kind, remote.url, remote.token) == ("http", url, "")


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        (" git@GitHub.com:acme/app.git ", "git@github.com:acme/app.git"),
        ("git clone git@github.com:acme/app/", "git@github.com:acme/app"),
        ("git@github.com/acme/app", "ssh://git@github.com/acme/app"),
        ("ssh://git@github.com:22/acme/app", "ssh://git@github.com/acme/app"),
        ("ssh://me@git.example.com:2222/~/app.git", "ssh://me@git.example.com:2222/~/app.git"),
        ("box:/srv/app.git", "box:/srv/app.git"),
    ],
)
def test_ssh_address_in_both_spellings(typed, url):
    remote = parse_remote(typed)
    assert (remote.kind, remote.url, remote.name) == ("ssh", url, "app")


@pytest.mark.parametrize(
    ("userinfo", "given", "username", "token"),
    [
        (TOKEN, "", "", TOKEN),
        (f"{TOKEN}:x-oauth-basic", "", "", TOKEN),
        ("oauth2:p%40ss", "", "oauth2", "p@ss"),
        ("me@example.com:p@ss", "", "me@example.com", "p@ss"),
        ("me", "given", "me", "given"),
        (TOKEN, "given", "", "given"),
    ],
)
def test_credential_is_taken_out_of_the_url(userinfo, given, username, token):
    remote = parse_remote(f"https://{userinfo}@github.com/acme/app", given)
    assert (remote.url, remote.username, remote.token) == (APP, username, token)
    assert token not in repr(remote)


def test_name_in_a_bitbucket_url_is_not_a_token():
    remote = parse_remote("https://me@bitbucket.org/acme/app.git")
    assert (remote.username, remote.token) == ("me", "")


@pytest.mark.parametrize(
    "typed",
    [
        f"https://me:{TOKEN}@github.com/acme/app",
        f"git clone https://{TOKEN}@github.com",
        f"me:{TOKEN}@github.com/acme/app",
        f"{TOKEN}@github.com/acme/app",
        f"ssh://git:{TOKEN}@github.com/acme/app",
        f"ftp://me:{TOKEN}@github.com/acme/app",
        f"https://me:{TOKEN}/x@git.example.com/acme/app",
        f"https://{TOKEN}/x@git.example.com/acme/app",
        f"https://{TOKEN}#x@git.example.com/acme/app",
        f"https://{TOKEN}:@github.com:port/acme/app",
        f"https://git.example.com/app?private_token={TOKEN}",
        f"git clone {TOKEN}@github.com/acme/app",
    ],
)
def test_token_reaches_no_url_message_or_form(typed):
    try:
        shown = repr(parse_remote(typed))
    except ValidationError as error:
        shown = str(error)
    assert TOKEN not in shown + without_credential(typed)


@pytest.mark.parametrize("typed", ["git@github.com:acme/app", "ssh://me@host/app", "~/me@work/x"])
def test_address_without_a_secret_is_shown_again_unchanged(typed):
    assert without_credential(typed) == typed


@pytest.mark.parametrize(
    ("typed", "words"),
    [
        ("", "not a repository"),
        ("git clone", "not a repository"),
        ("--upload-pack=touch x", "not a repository"),
        ("ext::sh -c touch% x", "not a repository"),
        ("git clone 'ext::sh -c x'", "not a repository"),
        (f"{APP}\nhost=other", "not a repository"),
        (f"{APP}\x00", "not a repository"),
        ("git://github.com/acme/app", "HTTPS or SSH"),
        ("javascript://x/y", "HTTPS or SSH"),
        ("https:/github.com/acme/app", "two slashes"),
        ("https://github.com/acme", "no repository"),
        ("https:///app", "host"),
        ("https://github.com:99999/acme/app", "port"),
        ("ssh://-oProxyCommand=x/app", "host"),
        ("ssh://%2doProxyCommand/app", "host"),
        ("ssh://-x@host/app", "user name"),
        ("ssh://git@github.com:acme/app", "port"),
        ("git@-host:app", "host"),
        ("git@host:-app", "path"),
        ("git@host:app;touch x", "path"),
        ("ssh://host/app%0a", "path"),
        ("https://a%0ab:c@github.com/acme/app", "user name"),
        pytest.param(f"{APP}{'p' * 2_000}", "at most 2,000", id="long"),
        pytest.param(f"https://git.example.com/{'é' * 1_000}", "at most 2,000", id="grows"),
    ],
)
def test_bad_address_is_refused_with_the_cause(typed, words):
    with pytest.raises(ValidationError, match=words):
        parse_remote(typed)


def test_token_for_an_ssh_address_is_refused():
    with pytest.raises(ValidationError, match="HTTPS URL only"):
        parse_remote("git@github.com:acme/app", "token")


PIECES = ["https://", "ssh://", "git@", "github.com", "a.b", "/tree/x", ".git", "[::1]", "%2d"]


@settings(derandomize=True, max_examples=500, database=None, deadline=None)
@given(st.lists(st.sampled_from([*PIECES, *"/:@-?#\\ '2é"]) | st.text(max_size=2)).map("".join))
def test_accepted_url_is_never_an_option_and_reads_back_to_the_same_host(typed):
    try:
        remote = parse_remote(typed)
    except ValidationError:
        return
    if remote.kind != "path":
        again = parse_remote(remote.url)
        assert (again.kind, again.host, again.token) == (remote.kind, remote.host, "")
        assert not remote.url.startswith("-")
