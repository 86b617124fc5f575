"""What a supervisor reports. It comes out of a sandbox, so every part has a limit."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field

from foundry.core.text import one_line

PortNumber = Annotated[int, Field(ge=1, le=65535)]
Word = Annotated[str, Field(max_length=100), AfterValidator(one_line)]
Status = Literal["waiting", "starting", "running", "restarting", "exited", "crashed"]

# Servers that do not speak HTTP. A request would fill their logs, and Redis sees an attack in it.
NOT_FOR_BROWSERS = ("postgres", "redis", "valkey", "mysqld", "mariadbd", "mongod", "memcached")


class Reported(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Port(Reported):
    port: PortNumber
    program: Word = ""
    service: Word = ""
    # A page has a WebSocket or an event stream open to it, so it probably reloads by itself.
    has_stream: bool = False

    @property
    def is_for_browsers(self) -> bool:
        return not self.program.startswith(NOT_FOR_BROWSERS)


class ServiceState(Reported):
    name: Word
    status: Status
    port: PortNumber | None = None
    code: int | None = Field(default=None, ge=0, le=255)


class State(Reported):
    version: Word = ""
    digest: Word = ""  # of the services that it was given
    mark: Word = ""  # changes with any other field, and with the logs
    ports: list[Port] = Field(default=[], max_length=100)
    services: list[ServiceState] = Field(default=[], max_length=100)
