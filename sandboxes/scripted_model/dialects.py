"""One reply as the stream of events of each provider's API."""

import json
import uuid
from collections.abc import Iterable, Iterator

from sandboxes.scripted_model.history import Json
from sandboxes.scripted_model.script import Reply


def new_id(prefix: str) -> str:
    return f"{prefix}_{uuid.uuid4().hex[:24]}"


def content_block(index: int, start: Json, deltas: Iterable[Json]) -> Iterator[Json]:
    yield {"type": "content_block_start", "index": index, "content_block": start}
    for delta in deltas:
        yield {"type": "content_block_delta", "index": index, "delta": delta}
    yield {"type": "content_block_stop", "index": index}


def messages_api(reply: Reply, model: str) -> Iterator[Json]:
    head = {"id": new_id("msg"), "type": "message", "role": "assistant", "model": model}
    usage = {
        "input_tokens": reply.tokens_in - reply.tokens_cached,
        "cache_read_input_tokens": reply.tokens_cached,
        "output_tokens": 1,
    }
    blocks: list[Json] = []
    yield {"type": "message_start", "message": {**head, "content": [], "usage": usage}}
    if reply.thought:
        block: Json = {"type": "thinking", "thinking": "", "signature": ""}
        thought = {"type": "thinking_delta", "thinking": reply.thought}
        signature = {"type": "signature_delta", "signature": "scripted"}
        yield from content_block(len(blocks), block, [thought, signature])
        blocks.append({**block, "thinking": reply.thought, "signature": "scripted"})
    if reply.texts:
        block = {"type": "text", "text": ""}
        deltas = ({"type": "text_delta", "text": chunk} for chunk in reply.chunks())
        yield from content_block(len(blocks), block, deltas)
        blocks.append({**block, "text": reply.said})
    if reply.tool:
        block = {"type": "tool_use", "id": new_id("toolu"), "name": reply.tool, "input": {}}
        delta = {"type": "input_json_delta", "partial_json": json.dumps(reply.arguments)}
        yield from content_block(len(blocks), block, [delta])
        blocks.append({**block, "input": reply.arguments})
    stop = {"stop_reason": "tool_use" if reply.tool else "end_turn", "stop_sequence": None}
    usage = {**usage, "output_tokens": reply.usage()["output_tokens"]}
    yield {"type": "message_delta", "delta": stop, "usage": usage}
    yield {"type": "message_stop"}
    reply.whole = {**head, **stop, "content": blocks, "usage": usage}


def responses_api(reply: Reply, model: str) -> Iterator[Json]:
    head = {"id": new_id("resp"), "object": "response", "model": model, "created_at": 0}
    output: list[Json] = []

    def added(item: Json) -> Json:
        return {"type": "response.output_item.added", "output_index": len(output), "item": item}

    def done(item: Json) -> Json:
        output.append(item)
        return {"type": "response.output_item.done", "output_index": len(output) - 1, "item": item}

    yield {"type": "response.created", "response": {**head, "status": "in_progress", "output": []}}
    if reply.thought:
        item: Json = {"id": new_id("rs"), "type": "reasoning", "summary": []}
        at = {"item_id": item["id"], "output_index": len(output), "summary_index": 0}
        yield added(item)
        yield {"type": "response.reasoning_summary_text.delta", **at, "delta": reply.thought}
        yield done({**item, "summary": [{"type": "summary_text", "text": reply.thought}]})
    if reply.texts:
        item = {"id": new_id("msg"), "type": "message", "role": "assistant", "content": []}
        part = {"type": "output_text", "text": "", "annotations": []}
        at = {"item_id": item["id"], "output_index": len(output), "content_index": 0}
        yield added(item)
        yield {"type": "response.content_part.added", **at, "part": part}
        for chunk in reply.chunks():
            yield {"type": "response.output_text.delta", **at, "delta": chunk}
        yield done({**item, "status": "completed", "content": [{**part, "text": reply.said}]})
    if reply.tool:
        item = {"id": new_id("fc"), "call_id": new_id("call"), "name": reply.tool}
        if isinstance(reply.arguments, str):
            item |= {"type": "custom_tool_call", "input": reply.arguments}
        else:
            item |= {"type": "function_call", "arguments": json.dumps(reply.arguments)}
        yield added(item)
        yield done({**item, "status": "completed"})
    reply.whole = {**head, "status": "completed", "output": output, "usage": reply.usage()}
    yield {"type": "response.completed", "response": reply.whole}


def chat_api(reply: Reply, model: str) -> Iterator[Json]:
    head = {"id": new_id("chat"), "object": "chat.completion.chunk", "model": model, "created": 0}

    def delta(**fields: object) -> Json:
        return {**head, "choices": [{"index": 0, "delta": fields}]}

    calls: Json = {}
    yield delta(role="assistant")
    if reply.thought:
        yield delta(reasoning_content=reply.thought)
    for chunk in reply.chunks():
        yield delta(content=chunk)
    if reply.tool:
        function = {"name": reply.tool, "arguments": json.dumps(reply.arguments)}
        call = {"index": 0, "id": new_id("call"), "type": "function", "function": function}
        calls = {"tool_calls": [call]}
        yield delta(**calls)
    end = {"index": 0, "finish_reason": "tool_calls" if reply.tool else "stop"}
    usage = reply.usage("prompt_tokens", "completion_tokens")
    yield {**head, "choices": [{**end, "delta": {}}], "usage": usage}
    choice = {**end, "message": {"role": "assistant", "content": reply.said or None, **calls}}
    reply.whole = {**head, "object": "chat.completion", "choices": [choice], "usage": usage}


# By the last segment of the request's path.
DIALECTS = {"messages": messages_api, "responses": responses_api, "completions": chat_api}
