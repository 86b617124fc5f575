"""The variables that every provider gives its daemons and couriers."""

from django.conf import settings

from foundry.core.addresses import NEVER_PROXIED
from sandboxes.providers.gateways import FORWARDER_PORT

DAEMON_SETTINGS = {
    "SANDBOX_AGENT_REQUIRE_PREINSTALL": "1",
    # A prompt is one request, and may wait for a person's permission for days.
    "SANDBOX_AGENT_ACP_REQUEST_TIMEOUT_MS": str(30 * 24 * 60 * 60 * 1000),
    "SANDBOX_AGENT_LOG_STDOUT": "1",
    "SANDBOX_AGENT_LOG_HTTP": "0",
}


def unproxied_hosts() -> list[str]:
    return [*NEVER_PROXIED, *settings.FOUNDRY_SANDBOX_NO_PROXY.replace(",", " ").split()]


def proxy_variables(*, own_network: bool = False) -> dict[str, str]:
    """The server's proxy, or the gateway for a sandbox that has no other way out."""
    if own_network:
        gateway = _variables(f"http://127.0.0.1:{FORWARDER_PORT}", NEVER_PROXIED)
        return gateway | {"JAVA_TOOL_OPTIONS": _java_options()}
    proxy = settings.FOUNDRY_SANDBOX_PROXY
    return _variables(proxy, unproxied_hosts()) if proxy else {}


def _variables(proxy: str, direct: list[str]) -> dict[str, str]:
    variables = {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": ",".join(direct)}
    # Programs differ in which letter case they read, and Node ignores proxies unless told.
    return variables | {k.upper(): v for k, v in variables.items()} | {"NODE_USE_ENV_PROXY": "1"}


def _java_options() -> str:
    """Java ignores the proxy variables, and Maven ignores Java's properties unless told."""
    options = [
        f"-D{scheme}.proxyHost=127.0.0.1 -D{scheme}.proxyPort={FORWARDER_PORT}"
        for scheme in ("http", "https")
    ]
    return " ".join([*options, "-Daether.connector.http.useSystemProperties=true"])
