"""Real git repositories, and loopback servers that serve them over HTTP and SSH."""

import atexit
import base64
import getpass
import json
import os
import shutil
import socketserver
import subprocess
import tempfile
import threading
from contextlib import contextmanager
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

from tasks.git import Remote

ENVIRONMENT = {
    "PATH": os.environ["PATH"],
    "LC_ALL": "C",
    "GIT_CONFIG_GLOBAL": os.devnull,
    "GIT_CONFIG_NOSYSTEM": "1",
    "GIT_TERMINAL_PROMPT": "0",
    "GIT_AUTHOR_NAME": "Teammate",
    "GIT_AUTHOR_EMAIL": "teammate@example.com",
    "GIT_COMMITTER_NAME": "Teammate",
    "GIT_COMMITTER_EMAIL": "teammate@example.com",
}
SSHD = shutil.which("sshd", path=f"{os.environ['PATH']}:/usr/sbin")
LFS_ATTRIBUTES = "*.bin filter=lfs diff=lfs merge=lfs -text\n"

needs_lfs = pytest.mark.skipif(not shutil.which("git-lfs"), reason="Git LFS is not installed.")
needs_sshd = pytest.mark.skipif(not SSHD, reason="The OpenSSH server is not installed.")


def git_bytes(folder, *args):
    command = ["git", "-c", "protocol.file.allow=always", "-C", folder, *args]
    done = subprocess.run(command, env=ENVIRONMENT, capture_output=True)
    assert done.returncode == 0, done.stderr.decode(errors="replace")
    return done.stdout


def git(folder, *args):
    return git_bytes(folder, *args).decode().strip()


def commit(folder, files, message="Change files"):
    """Write `files`, a mapping of names to text or bytes (None deletes), and commit them."""
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        if content is None:
            path.unlink()
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
    git(folder, "add", "--all")
    git(folder, "commit", "--message", message)
    return git(folder, "rev-parse", "HEAD")


def make_repository(folder, files=None, *, branch="main", bare=False):
    """A repository with `files` in its one commit, or with no commit."""
    if files and bare:
        return shutil.copytree(_template(branch, *files.items()), folder, dirs_exist_ok=True)
    folder.mkdir(parents=True, exist_ok=True)
    git(folder, "init", f"--initial-branch={branch}", *(["--bare"] if bare else []))
    if files:
        if LFS_ATTRIBUTES in files.values():
            git(folder, "lfs", "install", "--local")
        commit(folder, files)
    return folder


@cache
def _template(branch, *files):
    """A bare repository to copy, which saves a dozen git processes each time."""
    root = Path(tempfile.mkdtemp(prefix="foundry-template-"))
    atexit.register(shutil.rmtree, root, ignore_errors=True)
    repository = make_repository(root / "template.git", branch=branch, bare=True)
    push_commit(repository, dict(files), branch=branch)
    return repository


def fresh_clone(repository, branch=None, *, url=None):
    """A new clone beside `repository`, with its LFS content."""
    number = len(list(repository.parent.iterdir()))
    folder = repository.with_name(f"clone-{number}")
    git(repository.parent, "clone", url or f"file://{repository}", folder)
    if branch:
        exists = git(folder, "branch", "--remotes", "--list", f"origin/{branch}")
        git(folder, "checkout", *([] if exists else ["-B"]), branch)
    if (folder / ".gitattributes").exists() and shutil.which("git-lfs"):
        git(folder, "lfs", "install", "--local")
        git(folder, "lfs", "pull")
    return folder


def push_commit(repository, files, *, branch="main"):
    """Someone else commits `files` to a branch of `repository`."""
    folder = fresh_clone(repository, branch)
    if LFS_ATTRIBUTES in files.values():
        git(folder, "lfs", "install", "--local")
    made = commit(folder, files)
    git(folder, "push", "origin", f"HEAD:refs/heads/{branch}")
    return made


class GitOverHttp(BaseHTTPRequestHandler):
    """`git http-backend` and the Git LFS batch API, behind an optional token."""

    def do_GET(self):
        server, body = self.server, self.read_body()
        path, _, query = self.path.partition("?")
        offered = base64.b64decode(self.headers.get("Authorization", "")[6:]).decode()
        server.logins.append(offered)
        name, _, rest = path[1:].partition("/")
        if name in server.redirects:
            self.answer(301, Location=f"{server.redirects[name]}/{rest}?{query}")
        elif server.token and offered.partition(":")[2] != server.token:
            self.answer(401, **{"WWW-Authenticate": 'Basic realm="git"'})
        elif not (server.root / name).is_dir():
            self.answer(404)
        elif rest.startswith("info/lfs/"):
            self.serve_lfs(name, rest.rpartition("/")[2], body)
        else:
            self.serve_git(path, query, body)

    do_POST = do_PUT = do_GET

    def read_body(self):
        if self.headers.get("Transfer-Encoding") != "chunked":
            return self.rfile.read(int(self.headers.get("Content-Length", 0)))
        body = b""
        while size := int(self.rfile.readline(), 16):
            body += self.rfile.read(size + 2)[:-2]
        self.rfile.readline()
        return body

    def serve_git(self, path, query, body):
        env = ENVIRONMENT | {
            "GIT_PROJECT_ROOT": str(self.server.root),
            "GIT_HTTP_EXPORT_ALL": "1",
            "GIT_PROTOCOL": self.headers.get("Git-Protocol", ""),
            "HTTP_CONTENT_ENCODING": self.headers.get("Content-Encoding", ""),
            "CONTENT_TYPE": self.headers.get("Content-Type", ""),
            "REQUEST_METHOD": self.command,
            "REMOTE_USER": "owner",
            "PATH_INFO": path,
            "QUERY_STRING": query,
        }
        done = subprocess.run(["git", "http-backend"], env=env, input=body, capture_output=True)
        head, _, content = done.stdout.partition(b"\r\n\r\n")
        headers = dict(line.split(": ", 1) for line in head.decode().splitlines())
        self.answer(int(headers.pop("Status", "200")[:3]), content, **headers)

    def serve_lfs(self, name, oid, body, shown_as=None):
        if oid == "batch":
            request = json.loads(body)
            for item in request["objects"]:
                href = f"{self.server.url}/{shown_as or name}/info/lfs/objects/{item['oid']}"
                item["actions"] = {request["operation"]: {"href": href}}
            answer = json.dumps({"objects": request["objects"]}).encode()
            return self.answer(200, answer, **{"Content-Type": "application/vnd.git-lfs+json"})
        stored = self.server.root / name / "lfs" / "objects" / oid[:2] / oid[2:4] / oid
        if self.command == "PUT":
            stored.parent.mkdir(parents=True, exist_ok=True)
            stored.write_bytes(body)
            return self.answer(200)
        return self.answer(200, stored.read_bytes()) if stored.exists() else self.answer(404)

    def answer(self, status, content=b"", **headers):
        self.send_response(status)
        for name, value in (headers | {"Content-Length": len(content)}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *args):
        pass


@contextmanager
def serving(server):
    thread = threading.Thread(target=server.serve_forever, args=[0.01])
    thread.start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
        thread.join()


def http_server(root, *, token="token-for-tests", host="127.0.0.1"):
    """Serves the repositories in `root`. `logins` holds the "user:password" of each request."""
    server = ThreadingHTTPServer((host, 0), GitOverHttp)
    server.root, server.token, server.logins, server.redirects = root, token, [], {}
    server.url = f"http://{host}:{server.server_port}"
    server.remote = lambda name: Remote("http", f"{server.url}/{name}", credential=server.token)
    return serving(server)


def make_key(path):
    for stale in (path, path.with_suffix(".pub")):
        stale.unlink(missing_ok=True)
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", path], check=True)
    return path.read_text()


class GitOverSsh(socketserver.BaseRequestHandler):
    def handle(self):
        folder = self.server.folder
        settings = {
            "HostKey": folder / "host",
            "AuthorizedKeysFile": folder / "client.pub",
            "AuthenticationMethods": "publickey",
            "StrictModes": "no",
            "DisableForwarding": "yes",
            "ForceCommand": 'git shell -c "$SSH_ORIGINAL_COMMAND"',
        }
        options = [f"-o{name}={value}" for name, value in settings.items()]
        command = [SSHD, "-i", "-q", "-f", os.devnull, *options]
        subprocess.run(command, stdin=self.request, stdout=self.request, env=ENVIRONMENT)


def ssh_server(folder):
    """Serves any repository to the key in `folder`/client, as the host in `folder`/host."""
    folder.mkdir(parents=True, exist_ok=True)
    if os.geteuid() == 0:
        # As root, sshd insists on the empty folder that its service would have made.
        Path("/run/sshd").mkdir(mode=0o755, exist_ok=True)
    make_key(folder / "host")
    key = make_key(folder / "client")
    server = socketserver.ThreadingTCPServer(("127.0.0.1", 0), GitOverSsh)
    server.folder = folder
    server.url = f"ssh://{getpass.getuser()}@127.0.0.1:{server.server_address[1]}"
    server.remote = lambda path: Remote("ssh", f"{server.url}{path}", credential=key)
    return serving(server)
