"""A repository's commit rules and a person's key, in the terms of `tasks.git`."""

from functools import partial

from foundry.core import ssh_keys
from foundry.core.secrets import unseal
from sandboxes.agents import AGENTS
from sandboxes.masking import Mask
from tasks import git
from tasks.core.recipes import recipe_for
from tasks.core.selectors import rules_of
from tasks.models import CommitRules, Task
from users.actions.signing import signing_key_of
from users.models import User

CO_AUTHORS = {name: git.Author(*each.co_author) for name, each in AGENTS.items() if each.co_author}


def git_rules(task: Task, pusher: User) -> git.Rules:
    """Only a person's own act is signed or signed off in their name, so they are the committer."""
    rules, sign = rules_of(task.repository), None
    if rules.sign or pusher.signs_commits:
        key = unseal(signing_key_of(pusher).sealed_private_key)
        sign = partial(ssh_keys.sign, key, namespace="git")
    committer = git.Author(pusher.display_name, pusher.commit_address)
    co_authors, unwanted = [], []
    if rules.co_author == CommitRules.CoAuthor.ADD:
        agents = task.sessions.filter(turns__started_at__isnull=False)
        worked = set(agents.values_list("agent", flat=True))
        co_authors = [author for name, author in CO_AUTHORS.items() if name in worked]
    elif rules.co_author == CommitRules.CoAuthor.NONE:
        unwanted = [each.email for each in CO_AUTHORS.values()]
    return git.Rules(
        committer=committer if sign or rules.sign_off else None,
        sign_off=rules.sign_off,
        co_authors=tuple(co_authors),
        unwanted_co_authors=tuple(unwanted),
        sign=sign,
    )


def git_hooks(task: Task) -> git.Hooks:
    """They get the repository's variables, as the setup script and the terminal do."""
    surroundings = recipe_for(task).surroundings
    return git.Hooks(surroundings.environment, Mask(surroundings.secrets.values()))
