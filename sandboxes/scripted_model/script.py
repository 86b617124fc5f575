"""Decides the reply to one request."""

import json
import shlex
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import chain

from sandboxes.scripted_model.history import DIRECTIVE, Json, read_history

CALLS = ("run", "write", "tool")
SHELLS = ("Bash", "bash", "exec_command", "shell_command", "shell")
CALLED_FROM_CODE: dict[str, Json] = {"apply_patch": {}, "exec_command": {"properties": {"cmd": {}}}}

# A string is the input of a free-form tool.
Arguments = Json | str


@dataclass
class Reply:
    """One round trip: a thought, lazily produced text, then at most one tool call."""

    script: str = ""
    thought: str = ""
    texts: list[Iterable[str]] = field(default_factory=list)
    tool: str = ""
    arguments: Arguments = ""
    status: int = 200
    tokens_in: int = 0
    tokens_cached: int = 0  # among those
    said: str = ""
    whole: Json = field(default_factory=dict)  # the answer without streaming, once it has ended

    def chunks(self) -> Iterator[str]:
        for chunk in chain(*self.texts):
            self.said += chunk
            yield chunk

    def usage(self, key_in: str = "input_tokens", key_out: str = "output_tokens") -> Json:
        out = count_tokens(self.said + str(self.arguments))
        return {
            key_in: self.tokens_in,
            f"{key_in}_details": {"cached_tokens": self.tokens_cached},
            key_out: out,
            "total_tokens": self.tokens_in + out,
        }


def count_tokens(text: str) -> int:
    return 1 + len(text) // 4


def reply_to(body: Json, scripts: Mapping[str, str], fallback: str, refused: Counter[str]) -> Reply:
    tools = offered_tools(body)
    history = read_history(body, scripts)
    # Agents also request titles and summaries that quote the prompt. Those must not run the script.
    is_chore = not tools or (body.get("text") or {}).get("format")
    script = "OK." if is_chore else history.current or fallback
    reply = Reply(script, tokens_in=count_tokens(json.dumps(body)))
    results = history.results
    for verb, argument in DIRECTIVE.findall(script) or [("say", script)]:
        if verb == "cached":
            reply.tokens_cached = min(int(argument), reply.tokens_in)
        elif results:  # an earlier round trip has dealt with this directive
            results -= verb in CALLS
        elif verb in CALLS:
            reply.tool, reply.arguments = tool_call(verb, argument, tools)
            return reply
        elif verb == "fail":
            status, _, times = argument.partition(" ")
            if not times or refused[script] < int(times):
                refused[script] += 1
                return Reply(script, status=int(status))
        elif verb == "think":
            reply.thought += argument
        else:
            reply.texts.append(speech(verb, argument, history.prompts))
    reply.texts = reply.texts or [["OK."]]
    return reply


def offered_tools(body: Json) -> dict[str, Json]:
    """Map the name of each tool to its JSON schema."""
    tools = list(body.get("tools") or [])
    for item in body["input"] if isinstance(body.get("input"), list) else []:
        tools += [tool for group in item.get("tools", []) for tool in group.get("tools", [group])]
    specs = [tool.get("function", tool) for tool in tools]
    return {
        spec.get("name", ""): spec.get("input_schema") or spec.get("parameters") or {}
        for spec in specs
    }


def speech(verb: str, argument: str, prompts: list[str]) -> Iterable[str]:
    if verb == "say":
        return [argument]
    if verb == "escaped":
        return [json.loads(f'"{argument}"', strict=False)]
    if verb == "recall":
        first = prompts[0].replace("[[", "((").replace("]]", "))")
        return [f"recall: {len(prompts)} prompts; first: {first}"]
    count, seconds = argument.split()
    return paced(verb, int(count), float(seconds))


def paced(verb: str, count: int, seconds: float) -> Iterator[str]:
    start = time.monotonic()
    for index in range(count):
        time.sleep(max(0.0, start + seconds * index / count - time.monotonic()))
        yield f"w{index} " if verb == "stream" else f"t{time.time_ns()} "


def tool_call(verb: str, argument: str, tools: dict[str, Json]) -> tuple[str, Arguments]:
    if verb != "tool" and "exec" in tools:
        # Codex's newer models call their tools from JavaScript.
        inner, arguments = tool_call(verb, argument, CALLED_FROM_CODE)
        return "exec", f"text(await tools.{inner}({json.dumps(arguments)}))"
    if verb == "run":
        return shell_call(argument, tools)
    name, _, rest = argument.partition(" ")
    if verb == "write":
        return write_call(name, rest, tools)
    if name not in tools:
        raise ValueError(f"no tool {name} among {sorted(tools)}")
    return name, json.loads(rest or "{}")


def write_call(path: str, text: str, tools: dict[str, Json]) -> tuple[str, Arguments]:
    for name in tools.keys() & {"Write", "write"}:
        key = "filePath" if "filePath" in tools[name].get("properties", {}) else "file_path"
        return name, {key: path, "content": text + "\n"}
    if "apply_patch" in tools:
        lines = "".join(f"+{line}\n" for line in text.split("\n"))
        patch = f"*** Begin Patch\n*** Add File: {path}\n{lines}*** End Patch\n"
        fields = tools["apply_patch"].get("properties")
        return "apply_patch", {next(iter(fields)): patch} if fields else patch
    return shell_call(f"printf '%s\\n' {shlex.quote(text)} > {shlex.quote(path)}", tools)


def shell_call(command: str, tools: dict[str, Json]) -> tuple[str, Arguments]:
    for name in (name for name in SHELLS if name in tools):
        fields = tools[name].get("properties", {})
        key = "cmd" if "cmd" in fields else "command"
        as_list = fields.get(key, {}).get("type") == "array"
        extras = {"description": "Run a command", "yield_time_ms": 30000}
        wanted = {extra: value for extra, value in extras.items() if extra in fields}
        return name, {key: ["bash", "-lc", command] if as_list else command, **wanted}
    raise ValueError(f"no shell tool among {sorted(tools)}")
