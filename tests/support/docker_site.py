"""A running Foundry whose sandboxes are containers, with a model and a git server they reach."""

import sqlite3
from contextlib import closing, contextmanager
from uuid import uuid4

from sandboxes.scripted_model.server import Server
from tests.support.docker_providers import remove_gateways, traces
from tests.support.model import Model
from tests.support.repositories import http_server, make_repository, serving
from tests.support.site import Site

# The engine's machine, as its containers know it.
HOST_GATEWAY = "172.17.0.1"


class DockerSite(Site):
    """Its repositories are served over HTTP, behind a token."""

    def __init__(self, folder, model, git_server, engines, **options):
        super().__init__(folder, model, **options)
        self.model, self.git_server, self.engines = model, git_server, engines

    def repository(self, files=None, **options):
        name = uuid4().hex[:8]
        files = {"README.md": "# App\n"} if files is None else files
        path = make_repository(self.git_server.root / name, files, bare=True)
        url, token = f"{self.git_server.url}/{path.name}", self.git_server.token
        return path, self.owner.post(f"/orgs/{self.slug}/repos", url=url, token=token)["id"]

    def folder_repository(self, **options):
        return super().repository(**options)

    @property
    def installation(self):
        return self._query("SELECT label FROM sandboxes_installation")[0]

    def containers(self, engine):
        labels = [f"foundry.installation={self.installation}", "foundry.role=sandbox"]
        return engine.client.containers.list(filters={"label": labels}, ignore_removed=True)

    def container_of(self, task):
        (provider_id,) = self._query(
            "SELECT provider_id FROM sandboxes_sandbox JOIN tasks_tasksandbox link"
            " ON link.sandbox_id = sandboxes_sandbox.id WHERE active AND task_id = ?",
            task.id.replace("-", ""),
        )
        running = (each for engine in self.engines for each in self.containers(engine))
        return next(each for each in running if each.name == f"foundry-{provider_id}")

    def close(self):
        super().close()
        for installation in self._query("SELECT label FROM sandboxes_installation"):
            for engine in self.engines:
                for name in traces(engine, installation):
                    if name.startswith("/"):
                        engine.client.api.remove_container(name[1:], force=True)
                    elif ":" in name:
                        engine.client.api.remove_image(name, force=True)
                    else:
                        engine.client.api.remove_volume(name)
                remove_gateways(engine, installation)

    def _query(self, sql, *values):
        with closing(sqlite3.connect(next(self.home.glob("*.sqlite3")))) as database:
            return [row[0] for row in database.execute(sql, values)]


@contextmanager
def model_at(host, folder):
    with serving(Server(log_path=folder / "requests.jsonl", host=host)) as server:
        yield Model(f"http://{host}:{server.server_port}", server.log_path)


@contextmanager
def docker_site(folder, engines, *, host=HOST_GATEWAY, **settings):
    """`host` is the address at which the sandboxes reach this machine."""
    (root := folder / "served").mkdir()
    settings = {"FOUNDRY_SANDBOX_PROVIDER": "docker"} | settings
    with (
        model_at(host, folder) as model,
        http_server(root, host=host) as git_server,
        DockerSite(folder, model, git_server, engines, **settings) as site,
    ):
        yield site
