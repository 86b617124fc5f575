"""A repository's address and credential, how a courier signs in, and why that can fail."""

import re
import shlex
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from sandboxes.scripts import read_script
from sandboxes.shell import Result, Shell
from tasks.git.commands import Git
from tasks.git.errors import GitError

SSH_USER = r"(?:\w[\w.+-]*@)?"
SSH_HOST = r"(?P<host>\w[\w.-]*|\[[0-9a-fA-F:]+\])"
URL_FORMS = {
    "http": [r"https?://(?P<host>\w[\w.-]*|\[[0-9a-fA-F:]+\])(?::\d{1,5})?(?:/.*)?"],
    "ssh": [
        rf"ssh://{SSH_USER}{SSH_HOST}(?::\d{{1,5}})?/.+",
        rf"{SSH_USER}{SSH_HOST}:(?!:|-|//).+",
    ],
    "path": [r"(?P<host>)/.*"],
}

SSH_CONFIG = """\
Host {host}
    IdentityFile "{folder}/key"
    StrictHostKeyChecking {checking}
Host *
    IdentityFile none
    IdentityAgent none
    IdentitiesOnly yes
    BatchMode yes
    StrictHostKeyChecking accept-new
    UserKnownHostsFile "{folder}/known_hosts"
    GlobalKnownHostsFile /dev/null
    UpdateHostKeys no
    CheckHostIP no
    ConnectTimeout 15
    ServerAliveInterval 30
    LogLevel ERROR
"""

WRITE_FILES = read_script(__file__, "write_private_files")

# By pattern in the error of git or ssh: the explanation for a person. The first match wins.
CAUSES = {
    "Host key verification failed": (
        "The server's SSH host key is not the one that it first showed. If its administrator "
        "changed the key, choose “Trust a new host key” in the repository's settings."
    ),
    r"Permission denied \(": (
        "The server refused the deploy key. Add the key to the repository, with write access."
    ),
    "could not read Username": "The repository needs a login. Add an access token to it.",
    "Authentication failed|returned error: 40[13]": (
        "The server refused access. Check that the repository's token is current, and that it "
        "may read and write."
    ),
    r"returned error: 30\d": "The server redirects elsewhere. Use the repository's new URL.",
    "Could not resolve host": "The host name is unknown. Check the URL.",
    "Failed to connect|Couldn't connect|Connection (refused|timed out)|Operation too slow": (
        "The server does not answer. Check the URL, or try again later."
    ),
    "certificate": "The server's TLS certificate is not trusted.",
    "Working directory has (un)?staged changes|Could not update working tree": (
        "The branch is checked out in the repository's folder, which has uncommitted changes. "
        "Commit or stash them there, then try again."
    ),
    "Up-to-date check failed": (
        "The branch is checked out in another work tree of the repository, which Foundry cannot "
        "update. Switch to another branch there, then try again."
    ),
    r"stale info|fetch first|non-fast-forward": (
        "Someone else pushed at the same moment. Sync, then try again."
    ),
    "hook declined|protected branch": "The repository's own rules refused it.",
    "repository .*not found|not appear to be a git repository|is this a git repository": (
        "There is no git repository there, or it is private. Check the address and the access."
    ),
}


@dataclass(frozen=True)
class Remote:
    kind: str  # "http", "ssh" or "path"
    url: str
    username: str = ""
    credential: str = field(default="", repr=False)  # a token, or a private key
    host_keys: str = ""
    # The ref to fetch as the task's branch when that is not a branch here, as for a fork.
    branch_ref: str = ""
    ca_bundle: bytes = field(default=b"", repr=False)  # the authorities to trust, as PEM

    def host(self) -> str:
        """The URL's host. Raises for any unknown form of URL, so that none reaches a command."""
        for form in URL_FORMS.get(self.kind, ()):
            if (match := re.fullmatch(form, self.url)) and not re.search("[\0-\x1f]", self.url):
                return match["host"].strip("[]").lower()
        raise GitError(
            "That is not the address of a git repository. "
            "Use an HTTPS URL, an SSH URL or an absolute path."
        )

    def protocol(self) -> str:
        return {"ssh": "ssh", "path": "file"}.get(self.kind) or urlsplit(self.url).scheme


def signed_in(shell: Shell, remote: Remote, purpose: str) -> Git:
    """Sets up git in a courier. The credential is in a private file, and goes to one host only."""
    folder = shell.scratch
    # Unlike `Git.config`, a global file also applies to the git process that serves a local path.
    files = {"gitconfig": "[safe]\n\tdirectory = *\n", **_ssh_files(folder, remote)}
    env = {
        "GIT_CONFIG_NOSYSTEM": "1",
        "GIT_CONFIG_GLOBAL": f"{folder}/gitconfig",
        "GIT_ALLOW_PROTOCOL": remote.protocol(),
        "GIT_SSH_COMMAND": shlex.join(["ssh", "-F", f"{folder}/ssh_config"]),
        "GIT_SSH_VARIANT": "ssh",
    }
    config = [
        ("init.defaultBranch", "main"),
        ("http.followRedirects", "false"),
        ("http.lowSpeedLimit", "1"),
        ("http.lowSpeedTime", "120"),
        ("lfs.locksverify", "false"),
        ("lfs.transfer.maxretries", "2"),
    ]
    if remote.ca_bundle:
        shell.write_file(f"{folder}/authorities.pem", remote.ca_bundle)
        config.append(("http.sslCAInfo", f"{folder}/authorities.pem"))
    token = remote.credential.strip() if remote.kind == "http" else ""
    if token:
        files["token"] = _login(remote, token)
        config += _offer_token(f"{folder}/token", remote)
    Git(shell, purpose, cwd=folder, env=files, secret=token).script(WRITE_FILES, *files)
    return Git(shell, purpose, cwd=folder, env=env, config=config, secret=token)


def _ssh_files(folder: str, remote: Remote) -> dict[str, str]:
    host, files = "!*", {}
    if remote.kind == "ssh":
        host, key = remote.host(), remote.credential.strip().replace("\r\n", "\n")
        files = {"key": f"{key}\n", "known_hosts": remote.host_keys}
    checking = "yes" if remote.host_keys.strip() else "accept-new"
    settings = SSH_CONFIG.format(host=host, folder=folder.replace("%", "%%"), checking=checking)
    return files | {"ssh_config": settings}


def _login(remote: Remote, token: str) -> str:
    username = remote.username.strip() or "x-access-token"
    if re.search("[\0\r\n]", username + token):
        raise GitError("The repository's user name or token holds a line break. Enter it again.")
    return f"username={username}\npassword={token}\n"


def _offer_token(path: str, remote: Remote) -> list[tuple[str, str]]:
    server = f"{remote.protocol()}://{urlsplit(remote.url).netloc}"
    helper = f'!answer() {{ test "$1" != get || cat {shlex.quote(path)}; }}; answer'
    return [
        (f"credential.{server}.helper", helper),
        # Submodules on the same server are often given by SSH URL, where a token is of no use.
        (f"url.{server}/.insteadOf", f"git@{remote.host()}:"),
        (f"url.{server}/.insteadOf", f"ssh://git@{remote.host()}/"),
    ]


def diagnosis(git: Git, result: Result) -> str:
    """Explains a failed transfer: the matching cause, if there is one, and then git's error."""
    causes = (cause for sign, cause in CAUSES.items() if re.search(sign, result.stderr, re.I))
    return f"{next(causes, '')} {git.error_text(result)}".strip()
