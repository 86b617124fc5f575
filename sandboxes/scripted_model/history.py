"""Finds the script in a request, and how far it has come."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

Json = dict[str, Any]

VERBS = "run|write|tool|say|escaped|think|stream|clock|fail|cached|recall"
DIRECTIVE = re.compile(rf"\[\[({VERBS})(?:\s+(.*?))?\]\](?!\])", re.DOTALL)
INJECTED = re.compile(r"<(system-reminder|environment_context)>.*?</\1>", re.DOTALL)


@dataclass
class History:
    prompts: list[str] = field(default_factory=list)  # those that hold a script
    current: str = ""
    results: int = 0  # of tool calls, since the current prompt


def read_history(body: Json, scripts: Mapping[str, str]) -> History:
    items = body.get("messages") or body.get("input") or []
    history = History()
    for item in [{"role": "user", "content": items}] if isinstance(items, str) else items:
        if item.get("role") == "tool" or item.get("type", "").endswith("_call_output"):
            history.results += 1
        elif item.get("role") == "user":
            content = item.get("content") or []
            blocks = [{"text": content}] if isinstance(content, str) else content
            history.results += sum(block.get("type") == "tool_result" for block in blocks)
            texts = [INJECTED.sub("", block.get("text", "")).strip() for block in blocks]
            if texts := [script_for(text, scripts) for text in texts if text]:
                scripted = [text for text in texts if DIRECTIVE.search(text)]
                # Claude Code resends a failed prompt as an earlier block of the next message.
                live = [text for text in scripted if "[[fail" not in text or text == texts[-1]]
                history.prompts += scripted
                history.current, history.results = live[-1] if live else "", 0
    return history


def script_for(prompt: str, scripts: Mapping[str, str]) -> str:
    if DIRECTIVE.search(prompt):
        return prompt
    found = (script for phrase, script in scripts.items() if phrase.lower() in prompt.lower())
    return next(found, prompt)
