"""Sandboxes across the nodes of a Docker Swarm.

The swarm says which nodes are alive and remembers where each sandbox is. The sandbox itself is a
plain container of that node's engine: a service would lose its files whenever it stopped.
"""

import logging
import random
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import urlsplit

from docker.errors import APIError, NotFound
from docker.models.nodes import Node

from sandboxes.providers.base import Inventory, Isolation
from sandboxes.providers.docker import containers, templates
from sandboxes.providers.docker.containers import name_of
from sandboxes.providers.docker.engine import ROLE, SANDBOX, Engine, engine_at, lock
from sandboxes.providers.docker.gateway import DockerGateway
from sandboxes.providers.docker.provider import DockerProvider, inventory_of
from sandboxes.shell import SandboxError, SandboxLost

logger = logging.getLogger(__name__)

NODE = "foundry.node"
# A template is copied to a node only if that node runs this many fewer sandboxes.
WORTH_A_COPY = 3
# Labels that an operator can put on a node.
ENGINE_URL, TAKES_SANDBOXES = "foundry.engine", "foundry.sandboxes"
SECONDS_TO_REMEMBER_NODES = 2.0
MACHINE_GONE = "The sandbox's machine is gone."


class SwarmProvider(DockerProvider):
    name = "swarm"

    def __init__(self) -> None:
        self._nodes: dict[str, Node] = {}
        self._nodes_expire = 0.0

    def isolation(self) -> Isolation:
        return Isolation(True, "Each sandbox is a container on a node of a Docker Swarm.")

    def reaches_server_paths(self) -> bool:
        return False

    def engines(self) -> list[Engine]:
        return [engine for _, engine in _answering(_nodes_in_use())]

    def engine_of(self, provider_id: str) -> Engine | None:
        node_id = _placement(provider_id)
        return next((_engine_on(node) for node in _live_nodes() if node.id == node_id), None)

    def place(self, provider_id: str | None, template: str = "") -> Engine:
        if provider_id is None:
            return _engine_on(_emptiest_node())
        if not _placement(provider_id):
            with lock("placement"):
                _record_placement(provider_id, _emptiest_node(template))
        if (engine := self.engine_of(provider_id)) is None:
            raise SandboxLost(MACHINE_GONE)
        if template:
            with lock("template-copying"):
                self._bring(template, engine)
        return engine

    def gateway_of(self, provider_id: str) -> DockerGateway:
        """This is asked of all awake sandboxes in a row, so one look at the manager serves all."""
        if provider_id not in self._nodes or time.monotonic() >= self._nodes_expire:
            try:
                self._nodes = _nodes_by_sandbox()
            except SandboxError:
                # Running turns need their gateways while the manager is down.
                if provider_id not in self._nodes:
                    raise
            self._nodes_expire = time.monotonic() + SECONDS_TO_REMEMBER_NODES
        if (node := self._nodes.get(provider_id)) is None:
            raise SandboxLost(MACHINE_GONE)
        return DockerGateway(_engine_on(node), self.name)

    def inventory(self) -> Inventory:
        placements = _placements()
        found: dict[str, bool | None] = dict.fromkeys(placements, False)
        for node in _nodes_in_use():
            try:
                found |= inventory_of(_greeted(node))
            except SandboxError as error:
                logger.warning("The node %s could not be checked: %s", node.id, error)
                found |= {each: None for each, place in placements.items() if place == node.id}
        return found

    def destroy(self, provider_id: str) -> None:
        """A sandbox on a lost node stays, and shows in the inventory when the node comes back."""
        super().destroy(provider_id)
        with (manager := engine_at()).explaining(), suppress(NotFound):
            manager.client.configs.get(name_of(provider_id)).remove()

    def _bring(self, template: str, engine: Engine) -> None:
        with engine.explaining():
            if template in templates.names(engine):
                return
        for source in self.engines():
            with source.explaining():
                if template in templates.names(source):
                    return templates.copy(source, engine, template)


def _live_nodes() -> list[Node]:
    """The nodes that are not down. Just after an election, every node's state is unknown."""
    with (manager := engine_at()).explaining():
        nodes = manager.client.nodes.list()
    live = (node for node in nodes if node.attrs["Status"]["State"] != "down")
    return sorted(live, key=lambda node: str(node.id))


def _nodes_by_sandbox() -> dict[str, Node]:
    live = {node.id: node for node in _live_nodes()}
    return {sandbox: live[place] for sandbox, place in _placements().items() if place in live}


def _nodes_in_use() -> list[Node]:
    holding = set(_placements().values())
    return [node for node in _live_nodes() if _is_open(node) or node.id in holding]


def _answering(nodes: Iterable[Node]) -> list[tuple[Node, Engine]]:
    """The nodes that answer. Raises only if none does, so one bad node cannot block new tasks."""
    found, failure = [], SandboxError("No node of the swarm is ready to take a sandbox.")
    for node in nodes:
        try:
            found.append((node, _greeted(node)))
        except SandboxError as error:
            failure = error
    if not found:
        raise failure
    return found


def _greeted(node: Node) -> Engine:
    """The node's engine, checked with a call that has a short timeout."""
    with (engine := _engine_on(node)).explaining():
        engine.api_version()
    return engine


def _is_open(node: Node) -> bool:
    spec = node.attrs["Spec"]
    return bool(spec["Availability"] == "active" and spec["Labels"].get(TAKES_SANDBOXES) != "off")


def _engine_on(node: Node) -> Engine:
    """The node's engine: at its labelled URL, or else like the manager's at the node's address."""
    if url := node.attrs["Spec"]["Labels"].get(ENGINE_URL):
        return engine_at(url)
    manager = urlsplit(engine_at().url)
    if not manager.hostname:
        raise SandboxError(
            f"Foundry has no way to the engine of the node {node.attrs['Description']['Hostname']}."
            f" Set DOCKER_HOST to a manager's tcp:// address, or label the node with {ENGINE_URL}."
        )
    # A manager's own status can give its address as 0.0.0.0.
    address = node.attrs.get("ManagerStatus", {}).get("Addr", "").rpartition(":")[0]
    netloc = manager.netloc.replace(manager.hostname, address or node.attrs["Status"]["Addr"])
    return engine_at(manager._replace(netloc=netloc).geturl())


def _emptiest_node(template: str = "") -> Node:
    """The one that runs the fewest sandboxes for its memory."""
    # Counted from the placements, which include the sandboxes that are still starting.
    placed, loads = Counter(_placements().values()), []
    for node, engine in _answering(filter(_is_open, _live_nodes())):
        with engine.explaining():
            stopped = engine.labelled(containers.ours(), f"{ROLE}=sandbox", status="exited")
            running = placed[str(node.id)] - len(stopped)
            if template and template not in templates.names(engine):
                running += WORTH_A_COPY
        memory = node.attrs["Description"]["Resources"]["MemoryBytes"]
        loads.append(((running + 1) / memory, random.random(), node))
    return min(loads)[2]


def _placements() -> dict[str, str]:
    with (manager := engine_at()).explaining():
        records = manager.client.configs.list(filters={"label": containers.ours()})
    labels = (record.attrs["Spec"]["Labels"] for record in records)
    return {each[SANDBOX]: each[NODE] for each in labels}


def _placement(provider_id: str) -> str:
    with (manager := engine_at()).explaining(), suppress(NotFound):
        return str(manager.client.configs.get(name_of(provider_id)).attrs["Spec"]["Labels"][NODE])
    return ""


def _record_placement(provider_id: str, node: Node) -> None:
    """Record the node in a swarm config.

    Its name is unique, so only one of two racing calls wins.
    """
    labels = containers.labels(provider_id, "placement") | {NODE: str(node.id)}
    with (manager := engine_at()).explaining():
        try:
            manager.client.api.create_config(name_of(provider_id), str(node.id).encode(), labels)
        except APIError as error:
            if error.status_code != HTTPStatus.CONFLICT:
                raise
