"""What every agent is told about its sandbox, after the repository's own instructions."""

from organizations.models import Network, Repository
from tasks.models import Environment
from tasks.shapes.environment import Service

MOST_HOSTS = 50

PREVIEWS = (
    "The user can open any port that a program in this sandbox listens on, in the task's Preview "
    "tab. Listening on localhost is enough. They cannot open a localhost URL itself."
)
SHARED_PORTS = "Other programs may share this machine's ports, so a usual one can be taken."
SERVICES = (
    "Foundry keeps these services running in the work tree, so do not start a second copy. Run "
    "`foundry-services` for their state and the ports that they really have, "
    "`foundry-services log NAME` for the output of one, and `foundry-services restart NAME`."
)
CHECK = "This command is the repository's check. Your work should pass it"
PROXY = (
    "This sandbox reaches other machines only through the proxy in HTTPS_PROXY, which may refuse a "
    "host with a 403. `curl http://HOST:PORT/` then prints why. Do not look for a way around it: "
    "tell the user which host you need, so that an admin can allow it."
)
REACH = {
    Network.OPEN: "Foundry does not limit which hosts it reaches.",
    Network.PUBLIC: "It reaches any public host, and no private one unless that was allowed.",
    Network.LISTED: "It reaches the usual package registries and git hosts, and any allowed hosts.",
    Network.OFF: "It reaches no host at all, so nothing can be downloaded.",
}


def briefing(repository: Repository, environment: Environment, *, own_network: bool) -> str:
    """The text is part of an agent's fingerprint, so it holds settings and never live state."""
    parts = ["# This sandbox", PREVIEWS if own_network else f"{PREVIEWS} {SHARED_PORTS}"]
    if services := Service.load_all(environment.services):
        parts += [SERVICES, *map(_about_service, services)]
    if environment.check_command:
        need = ", or it cannot be merged" if environment.check_required else ""
        parts += [f"{CHECK}{need}:", _as_code(environment.check_command)]
    return "\n\n".join([*parts, _about_network(repository, own_network)])


def _about_service(service: Service) -> str:
    port = f", on port {service.port} if that is free" if service.port else ""
    return f"The service {service.name}{port}:\n\n{_as_code(service.command)}"


def _about_network(repository: Repository, own_network: bool) -> str:
    """A refused tunnel has no body to explain it, so the agent is told of the proxy ahead."""
    network = repository.effective_network if own_network else Network.OPEN
    if own_network and network == Network.OPEN:
        network = Network.PUBLIC  # until it is restarted
    sentences = [f"The sandbox's network is `{network}`.", REACH[network]]
    if network in (Network.PUBLIC, Network.LISTED) and (hosts := repository.allowed_hosts):
        more = " and more" if len(hosts) > MOST_HOSTS else ""
        sentences.append(f"Allowed are {', '.join(hosts[:MOST_HOSTS])}{more}.")
    return " ".join([*sentences, PROXY] if own_network else sentences)


def _as_code(command: str) -> str:
    return "\n".join(f"    {line}" for line in command.splitlines())
