"""The commands that show and change how commits are made."""

from foundry.client.base import Base
from foundry.client.errors import Failure
from foundry.client.screen import flat
from foundry.client.server import Json

RULES = ("hooks", "sign_off", "sign", "co_author", "branch_pattern", "sync_method")


class Configuring(Base):
    def rules(self) -> int:
        repo = self.finder.repository(self.options.repo)["id"]
        self._require_newer(repo, "commit rules")
        rules = self._rules(repo) or {}
        if changes := self._given(*RULES):
            rules = self.server.json("PATCH", f"/repos/{repo}/commit-rules", json=changes)
        self.screens.result(rules, _listed({name.replace("_", "-"): rules[name] for name in RULES}))
        return 0

    def identity(self) -> int:
        if "commit_email" not in (me := self.finder.me):
            raise Failure(f"The server at {self.server.url} is too old to sign. Upgrade it.")
        if changes := self._given("commit_email", "signs_commits"):
            me = self.server.json("PATCH", "/me", json=changes)
        key = self.server.get("/me/signing-key")
        facts = {
            "name": me["name"],
            "email": me["commit_email"] or me["email"],
            "sign": me["signs_commits"],
            "fingerprint": key["fingerprint"],
            "key": key["public_key"],
        }
        self.screens.result(me | key, _listed(facts))
        return 0

    def _given(self, *names: str) -> Json:
        values = {name: getattr(self.options, name) for name in names}
        return {name: value for name, value in values.items() if value is not None}


def _listed(facts: Json) -> str:
    words = {True: "yes", False: "no", "": "(none)"}
    return "\n".join(f"{name:16}{flat(words.get(fact) or fact)}" for name, fact in facts.items())
