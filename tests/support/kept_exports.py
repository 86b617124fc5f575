"""A job that every provider passes: a project's own tools and model key, in each real agent."""

from sandboxes.agents import AGENTS
from tests.live.steering import printed

SCRIPT = """\
mkdir -p ~/old && printf '#!/bin/sh\\necho old' >~/old/node && chmod +x ~/old/node
export PATH=~/old:$PATH NODE_OPTIONS=--no-such-option SEEN_IN_SETUP=$ANTHROPIC_MODEL
"""
DOTENV = "ANTHROPIC_API_KEY=the-apps-key\nOPENAI_API_KEY=${ANTHROPIC_API_KEY}\nANTHROPIC_MODEL=own"
PROMPT = (
    "[[run echo $(node) $SEEN_IN_SETUP $ANTHROPIC_API_KEY $OPENAI_API_KEY $ANTHROPIC_BASE_URL.]]"
)
SHOWN = "old own [secret] [secret] ."


def run_exports_job(site):
    repository = _, repo = site.repository()
    settings = {"setup_script": SCRIPT, "keep_exports": True}
    answer = site.api("PATCH", f"/repos/{repo}/environment", settings, site.owner.token)
    assert answer["keep_exports"] is True
    site.owner.post(f"/repos/{repo}/variables", dotenv=DOTENV)
    first, *others = AGENTS
    task = site.task(PROMPT, repository=repository, agent=first)
    assert SHOWN in printed(task.turn())
    task.do("rebuild")
    for agent in others:
        session = site.owner.post(f"/tasks/{task.id}/sessions", agent=agent, mode="auto")["id"]
        task.send(PROMPT, session=session)
        assert SHOWN in printed(task.turn(session=session))
