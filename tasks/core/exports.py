"""What a setup script exported, as it is stored with a sandbox or with the setup cache."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Self

from django.core.exceptions import ValidationError

from foundry.core.secrets import seal, unseal
from sandboxes.acp import AgentEnvironment
from sandboxes.providers.environment import proxy_variables


@dataclass(frozen=True, repr=False)
class Exports:
    # None stands for a variable that the script unset.
    values: dict[str, str | None] = field(default_factory=dict)
    secret_names: list[str] = field(default_factory=list)
    # The repository's own values of those names, and the proxy variables, as the script got them.
    replaced: dict[str, str] = field(default_factory=dict)
    proxy: dict[str, str] = field(default_factory=dict)

    @classmethod
    def unseal(cls, sealed: str) -> Self:
        try:
            return cls(**json.loads(unseal(sealed) or "{}"))
        except ValidationError:
            # The server's secret key has changed. Unlike a variable, nobody can enter these again.
            return cls()

    def seal(self) -> str:
        return seal(json.dumps(asdict(self))) if self.values else ""

    @property
    def secrets(self) -> dict[str, str]:
        return {name: value for name in self.secret_names if (value := self.values[name])}

    def added_to(self, given: AgentEnvironment, *, own_network: bool) -> AgentEnvironment:
        """Add the exports that still hold. A variable that has changed since the script wins."""
        variables, secrets = given.environment, dict(given.secrets)
        values = {
            name: value
            for name, value in self._behind(proxy_variables(own_network=own_network)).items()
            if variables.get(name) == self.replaced.get(name)
        }
        for name in values.keys() & self.secret_names:
            # Each line of a secret is masked by itself, so this masks both values of a name.
            secrets[name] = f"{secrets.get(name, '')}\n{values[name]}".strip("\n")
        return replace(given, secrets=secrets, exports=values)

    def _behind(self, proxy: Mapping[str, str]) -> dict[str, str | None]:
        """The values for a sandbox whose proxy may have changed, with its network, since setup."""
        if proxy == self.proxy:
            return self.values
        old, new = self.proxy.get("https_proxy", ""), proxy.get("https_proxy", "")
        values: dict[str, str | None] = {}
        for name, value in self.values.items():
            if name == "JAVA_TOOL_OPTIONS" and value:
                own = value.replace(self.proxy.get(name, ""), "")
                values[name] = f"{proxy.get(name, '')} {own.strip()}".strip()
            elif name in proxy or name in self.proxy:
                continue
            elif not (old and value and old in value):
                values[name] = value
            elif new:
                values[name] = value.replace(old, new)
        return values
