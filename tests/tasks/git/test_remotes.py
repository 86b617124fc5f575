import ssl
import subprocess
from dataclasses import replace

import pytest

from organizations.remotes import parse_remote
from tasks.git import GitError, Remote, probe
from tests.support.repositories import (
    LFS_ATTRIBUTES,
    git,
    http_server,
    make_key,
    make_repository,
    needs_lfs,
    needs_sshd,
    push_commit,
)
from tests.tasks.git.conftest import FILES


def test_default_branch_is_the_one_that_the_remote_names(tmp_path, http):
    repository = make_repository(tmp_path / "app.git", branch="trunk", bare=True)
    assert probe(http.remote("app.git")).default_branch == "trunk"

    checkout = make_repository(tmp_path / "checkout", FILES, branch="trunk")
    git(checkout, "push", repository, "trunk", "trunk:main")
    assert probe(http.remote("app.git")).default_branch == "trunk"

    git(repository, "symbolic-ref", "HEAD", "refs/heads/gone")
    assert probe(http.remote("app.git")).default_branch == "main"


def test_pasted_url_with_a_token_a_slash_and_no_suffix_works(origin, http):
    pasted = parse_remote(f"  {http.url.replace('//', f'//owner:{http.token}@')}/app/ \n")
    remote = Remote(pasted.kind, pasted.url, pasted.username, pasted.token)

    assert probe(remote).default_branch == "main"
    assert http.logins[-1] == f"owner:{http.token}"
    assert http.token not in repr(remote)


def test_redirect_is_followed_on_the_same_server_only(origin, http, tmp_path):
    with http_server(tmp_path) as elsewhere:
        http.redirects = {"renamed.git": "/app.git", "moved.git": f"{elsewhere.url}/app.git"}
        assert probe(http.remote("renamed.git")).default_branch == "main"
        with pytest.raises(GitError, match="redirects elsewhere"):
            probe(http.remote("moved.git"))
    assert elsewhere.logins == []


def test_each_failure_names_its_cause(origin, http, tmp_path):
    remote = http.remote("app.git")
    with http_server(tmp_path) as stopped:
        pass
    for broken, cause in [
        (replace(remote, credential=""), "needs a login"),
        (replace(remote, credential="wrong"), "refused access"),
        (replace(remote, credential="two\nlines"), "line break"),
        (http.remote("missing"), "no git repository there"),
        (stopped.remote("app.git"), "does not answer"),
        (Remote("path", str(origin / "hooks")), "no git repository there"),
        (Remote("path", str(tmp_path / "gone")), "does not exist"),
    ]:
        with pytest.raises(GitError, match=cause):
            probe(broken)


@pytest.mark.parametrize("kind", ["http", "ssh", "path"])
@pytest.mark.parametrize("url", ["--upload-pack=true", "ext::true", "ssh://-v/x", "file:///x", ""])
def test_address_that_is_an_option_or_a_command_is_refused(kind, url):
    with pytest.raises(GitError, match="not the address of a git repository"):
        probe(Remote(kind, url))


@needs_sshd
def test_ssh_host_key_is_pinned_and_the_deploy_key_stays_out_of_the_sandbox(start, origin, ssh):
    remote = ssh.remote(origin)
    remote = replace(remote, host_keys=probe(remote).host_keys)
    assert (ssh.folder / "host.pub").read_text().split()[1] in remote.host_keys

    work = start(remote)
    work.agent("touch a")
    assert work.push().commit == git(origin, "rev-parse", "task")
    assert work.holding("OPENSSH PRIVATE KEY") == ""

    with pytest.raises(GitError, match="refused the deploy key"):
        probe(replace(remote, credential=make_key(ssh.folder / "stranger")))
    make_key(ssh.folder / "host")
    with pytest.raises(GitError, match="host key is not the one"):
        probe(remote)


@needs_lfs
def test_a_server_with_its_own_authority_is_trusted_through_the_bundle(
    start, origin, http, tmp_path
):
    certificate, key = tmp_path / "server.pem", tmp_path / "server.key"
    request = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=git"
    options = ["-addext", "subjectAltName=IP:127.0.0.1", "-out", certificate, "-keyout", key]
    subprocess.run([*request.split(), *options], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)

    def accept():
        connection, address = http.socket.accept()
        return context.wrap_socket(connection, server_side=True), address

    http.get_request, http.url = accept, http.url.replace("http:", "https:")
    push_commit(origin, {".gitattributes": LFS_ATTRIBUTES, "data.bin": "Large"})
    with pytest.raises(GitError, match="certificate is not trusted"):
        probe(http.remote("app.git"))

    work = start(replace(http.remote("app.git"), ca_bundle=certificate.read_bytes()))

    assert work.agent("cat data.bin; echo more > more.bin") == "Large"
    assert work.push().commit == git(origin, "rev-parse", "task")
