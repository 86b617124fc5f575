"""Package managers and Debian's programs in local sandboxes, against registries on loopback."""

import shutil
import ssl
import sys
from http.server import ThreadingHTTPServer
from pathlib import Path

import pytest
from cryptography.hazmat.primitives.serialization import pkcs12

from sandboxes.actions import create_sandbox, image_identity, save_template, start_sandbox
from sandboxes.daemon import shell_of
from sandboxes.providers import provider_named, trust
from sandboxes.providers.local import host_settings
from sandboxes.providers.local.provider import disk_of
from sandboxes.shell import SandboxError
from tasks.git import GitError, Remote
from tasks.git.connection import probe
from tests.support.registries import HOST, certificates, registry
from tests.support.repositories import GitOverHttp, make_repository, serving

NPM = "npm --silent --no-audit --no-update-notifier --fetch-retries=0"
FETCH = "node -e 'fetch(process.argv[1]).then((r) => r.text()).then(console.log)'"
SERVER, PYTHON, NODE = (f"hello from {each}" for each in ("the server", "Python", "Node"))


def bash(sandbox, script, *options):
    done = shell_of(sandbox).run(["bash", *options, "-ec", script])
    assert done.code == 0, done.stderr
    return [line for line in done.stdout.decode().splitlines() if line]


def bring_uv(sandbox):
    home = disk_of(sandbox.provider_id).root / "home"
    shutil.copy(Path(sys.executable).with_name("uv"), home / ".local/bin")


@pytest.fixture
def server(tmp_path):
    with registry(tls_folder=tmp_path) as server:
        (tmp_path / "authority.pem").write_text(server.authority)
        server.authority_file = tmp_path / "authority.pem"
        yield server


@pytest.fixture
def mirror(server, settings):
    settings.FOUNDRY_SANDBOX_CERTIFICATES = server.authority_file
    settings.FOUNDRY_SANDBOX_MIRRORS = {"npm": server.url, "pypi": f"{server.url}/simple"}
    return server


def test_the_systems_authorities_are_trusted_with_no_setting(
    bubblewrap, server, make_sandbox, settings, monkeypatch
):
    # The mount stands in for /etc/ssl/certs.
    settings.FOUNDRY_SANDBOX_MOUNTS = [server.authority_file.parent]
    monkeypatch.setattr(trust, "SYSTEM_BUNDLES", ["/no/such/list", str(server.authority_file)])
    bring_uv(sandbox := make_sandbox())
    script = f"""
        {FETCH} {server.url}/hello
        {NPM} install --registry {server.url} greeting; node -e 'require("greeting")'
        uv venv -q; uv pip install -q --default-index {server.url}/simple greeting
        .venv/bin/python -m greeting
        python3 -m venv with-pip; export PIP_DISABLE_PIP_VERSION_CHECK=1
        with-pip/bin/pip install -q -i {server.url}/simple greeting; with-pip/bin/python -m greeting
    """
    assert bash(sandbox, script) == [SERVER, NODE, PYTHON, PYTHON]


@pytest.mark.usefixtures("any_provider", "mirror")
def test_global_installs_land_in_the_home_and_are_cached(make_sandbox):
    bash(first := make_sandbox(), f"{NPM} install -g greeting; corepack enable pnpm")
    save_template(first, name := first.provider_id)
    second = create_sandbox(template=name)
    try:
        start_sandbox(second)
        found = bash(second, "greeting; command -v pnpm; test -x $(command -v pnpm)", "--login")
        assert found == [NODE, f"{shell_of(second).layout.home}/.local/bin/pnpm"]
    finally:
        provider_named("local").destroy(second.provider_id)
        provider_named("local").delete_template(name)


def test_the_added_authority_and_the_mirrors_serve_every_client(bubblewrap, mirror, make_sandbox):
    bring_uv(sandbox := make_sandbox())
    script = f"""
        curl -sS {mirror.url}/hello
        python3 -m venv --system-site-packages with-pip
        with-pip/bin/pip install -q --disable-pip-version-check --user greeting
        python3 -m greeting
        uv venv -q; uv pip install -q greeting; .venv/bin/python -m greeting
        grep -c BEGIN $SSL_CERT_FILE
    """
    count = trust.host_authorities().count(b"BEGIN") + 1
    assert bash(sandbox, script) == [SERVER, PYTHON, PYTHON, str(count)]


@pytest.mark.filterwarnings("ignore:Parsed a serial number")
def test_java_is_given_the_authority_and_keeps_its_proxy(mirror):
    store = pkcs12.load_pkcs12(trust.files(b"", "/a")[trust.JAVA_STORE], None)
    subjects = [each.certificate.subject.rfc4514_string() for each in store.additional_certs]
    assert "CN=Tests" in subjects
    assert len(subjects) > 50
    options = trust.variables("/a", {"JAVA_TOOL_OPTIONS": "-Dproxy"})["JAVA_TOOL_OPTIONS"]
    assert options == "-Dproxy -Djavax.net.ssl.trustStore=/a/certificates.p12"


@pytest.mark.usefixtures("any_provider")
def test_couriers_trust_the_added_authority_and_still_githubs(settings, tmp_path, monkeypatch):
    make_repository(tmp_path / "library.git", bare=True)
    authority, chain = certificates()
    for name, content in {"ours": authority, "other": certificates()[0]}.items():
        (tmp_path / name).write_text(content)
    (tmp_path / "chain").write_bytes(chain)
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(tmp_path / "chain")
    git = ThreadingHTTPServer((HOST, 0), GitOverHttp)
    git.root, git.token, git.logins, git.redirects = tmp_path, "", [], {}
    git.socket = context.wrap_socket(git.socket, server_side=True)
    remote = Remote("http", f"https://{HOST}:{git.server_port}/library.git")
    with serving(git):
        settings.FOUNDRY_SANDBOX_CERTIFICATES = tmp_path / "other"
        with pytest.raises(GitError, match="certificate"):
            probe(remote)
        monkeypatch.setenv("REQUESTS_CA_BUNDLE", str(tmp_path / "ours"))
        assert probe(remote).default_branch == "main"
        monkeypatch.delenv("REQUESTS_CA_BUNDLE")
        settings.FOUNDRY_SANDBOX_CERTIFICATES = tmp_path / "ours"
        assert probe(remote).default_branch == "main"


def test_an_authority_file_that_has_gone_fails_the_start_by_name(mirror, make_sandbox):
    mirror.authority_file.unlink()
    with pytest.raises(SandboxError, match="FOUNDRY_SANDBOX_CERTIFICATES: cannot read"):
        make_sandbox()


def test_only_mirrors_and_mounts_void_the_setup_cache(settings, tmp_path):
    identities = [image_identity("")]
    assert identities[0].rpartition(" ")[2].startswith("node-")
    settings.FOUNDRY_SANDBOX_CERTIFICATES = tmp_path
    assert image_identity("") == identities[0]
    for url in ("https://one.test", "https://two.test"):
        settings.FOUNDRY_SANDBOX_MIRRORS = {"npm": url}
        identities.append(image_identity(""))
    settings.FOUNDRY_SANDBOX_MOUNTS = [tmp_path]
    assert len({*identities, image_identity("")}) == 4


@pytest.mark.usefixtures("bubblewrap")
def test_debians_chromium_and_postgresql_run(make_sandbox):
    if not (Path("/etc/chromium.d").is_dir() and Path("/usr/lib/postgresql").is_dir()):
        pytest.skip("Debian's chromium and postgresql are not installed.")
    # With no network at all, so that Chromium's own calls go nowhere.
    (sandbox := create_sandbox()).own_network = True
    script = """
        echo '<h1>Hello</h1>' >page.html
        chromium --headless --disable-gpu --no-first-run --screenshot=shot.png page.html >&2
        head -c 4 shot.png | tail -c 3; echo
        initdb --no-sync -D ~/data >&2; pg_ctl -D ~/data -l ~/log start >&2
        psql -At postgres -c 'select 6 * 7'
    """
    try:
        start_sandbox(sandbox)
        assert bash(sandbox, script) == ["PNG", "42"]
    finally:
        provider_named("local").destroy(sandbox.provider_id)


def test_settings_from_etc_come_without_their_logins(
    bubblewrap, make_sandbox, tmp_path, monkeypatch
):
    files = {
        "php/8.2/cli/php.ini": "memory_limit = 1G\r\nmysqli.default_pw = hunter2\r\n"
        'session.save_path = "tcp://redis?auth=hunter2"\n;mysqli.default_pw = hunter2\n',
        "php/8.2/mods-available/apm.ini": 'extension=apm.so\napm.license = "hunter2"\n',
        "php/8.2/private.ini": "anything = hunter2\n",
        "maven/m2.conf": "main is Launcher\n",
        "maven/settings.xml": "<settings><servers><server><id>a</id>\n<password>\nhunter2\n"
        "</password></server></servers><!-- hunter2 --><url>https://me:hunter2@repo</url>"
        "<sonar.token>hunter2</sonar.token><offline>true</offline></settings>",
        "chromium.d/apikeys": 'export GOOGLE_API_KEY="hunter2"\n',
        "perl/CPAN/Config.pm": "'proxy_pass' => q[hunter2],\n'ftp' => q[http://a:hunter2@b],\n",
        "shadow": "hunter2",
    }
    for name, content in files.items():
        (file := tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(content)
        file.chmod(0o640 if name in ("shadow", "php/8.2/private.ini") else 0o644)
    (tmp_path / "php/8.2/cli/apm.ini").symlink_to(tmp_path / "php/8.2/mods-available/apm.ini")
    (tmp_path / "php/link").symlink_to(tmp_path / "shadow")
    monkeypatch.setattr(host_settings, "ETC", tmp_path)
    seen = bash(make_sandbox(), "grep -rh . /etc/{php,maven,chromium.d,perl}")
    assert sorted(seen) == [
        "<settings><servers></servers><url>https://repo</url><offline>true</offline></settings>",
        *["extension=apm.so"] * 2,
        "main is Launcher",
        "memory_limit = 1G",
    ]
