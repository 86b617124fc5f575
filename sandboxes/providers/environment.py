"""The variables that every provider gives its daemons and couriers."""

from django.conf import settings

DAEMON_SETTINGS = {
    "SANDBOX_AGENT_REQUIRE_PREINSTALL": "1",
    # A prompt is one request, and may wait for a person's permission for days.
    "SANDBOX_AGENT_ACP_REQUEST_TIMEOUT_MS": str(30 * 24 * 60 * 60 * 1000),
    "SANDBOX_AGENT_LOG_STDOUT": "1",
    "SANDBOX_AGENT_LOG_HTTP": "0",
}
NEVER_PROXIED = ["localhost", "127.0.0.1", "::1"]


def proxy_variables() -> dict[str, str]:
    if not (proxy := settings.FOUNDRY_SANDBOX_PROXY):
        return {}
    direct = [*NEVER_PROXIED, *settings.FOUNDRY_SANDBOX_NO_PROXY.replace(",", " ").split()]
    variables = {"http_proxy": proxy, "https_proxy": proxy, "no_proxy": ",".join(direct)}
    # Programs differ in which letter case they read, and Node ignores proxies unless told.
    return variables | {k.upper(): v for k, v in variables.items()} | {"NODE_USE_ENV_PROXY": "1"}
