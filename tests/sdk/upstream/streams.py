"""What each LLM API sends when all goes well."""

import json
from dataclasses import dataclass

# A model may write terminal events and errors, and they must stay text.
TEXTS = [
    "Héllo ",
    "data: [DONE]\n\n",
    '"type":"message_stop" response.completed "done":true "finishReason":"STOP"',
    '\n\nevent: error\ndata: {"error":{"message":"no"}}\n\nerror: {"finish_reason":"abort"}\n',
    "error",
]
LIMITED = "Rate limit reached for this key."
DONE = b"data: [DONE]\n\n"


def event(name: str | None, data: object) -> bytes:
    field = f"event: {name}\n" if name else ""
    return f"{field}data: {json.dumps(data, ensure_ascii=False)}\n\n".encode()


def line(data: object) -> bytes:
    return json.dumps(data, ensure_ascii=False, separators=(",", ":")).encode() + b"\n"


def typed(name: str, **members: object) -> bytes:
    return event(name, {"type": name, **members})


@dataclass(frozen=True)
class Api:
    preamble: bytes
    texts: bytes
    lookalike: bytes
    """A healthy event with an `error` member somewhere in it."""
    closing: bytes
    """The rest, with the terminal event."""
    rate_limit: object
    media_type: str = "text/event-stream"


def chunk(delta: object, finish_reason: str | None = None, **members: object) -> dict[str, object]:
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason, **members}
    head = {"id": "chat-1", "object": "chat.completion.chunk", "created": 1, "model": "mock"}
    return {**head, "choices": [choice]}


def response(name: str, number: int, status: str, **members: object) -> dict[str, object]:
    head = {"id": "resp_1", "object": "response", "created_at": 1, "model": "mock", "output": []}
    body = {**head, "status": status, **members}
    return {"type": name, "sequence_number": number, "response": body}


def candidate(part: object, **members: object) -> bytes:
    content = {"parts": [part], "role": "model"}
    return event(None, {"candidates": [{"content": content, "index": 0, **members}]})


def said(content: str, **members: object) -> dict[str, object]:
    message = {"role": "assistant", "content": content, **members}
    return {"model": "mock", "message": message, "done": False}


OPENAI_LIMIT = {"error": {"message": LIMITED, "type": "requests", "code": "rate_limit_exceeded"}}
ITEM = {"id": "msg_1", "type": "message", "role": "assistant", "content": []}
PART = {"item_id": "msg_1", "output_index": 0, "content_index": 0}
EMPTY = {"type": "output_text", "text": "", "annotations": []}
USAGE = {"input_tokens": 1, "output_tokens": 3}
# Azure reports in each chunk that its filter did not run, and the answer goes on.
NESTED = {"error": {"code": "content_filter_error", "message": "The filter did not run."}}

CHAT = Api(
    preamble=event(None, chunk({"role": "assistant", "content": ""})),
    texts=b"".join(event(None, chunk({"content": text})) for text in TEXTS),
    lookalike=event(None, chunk({}, content_filter_result=NESTED)),
    closing=event(None, chunk({}, "stop")) + DONE,
    rate_limit=OPENAI_LIMIT,
)

RESPONSES = Api(
    preamble=event("response.created", response("response.created", 0, "in_progress"))
    + typed("response.output_item.added", sequence_number=1, output_index=0, item=ITEM)
    + typed("response.content_part.added", sequence_number=2, part=EMPTY, **PART),
    texts=b"".join(
        typed("response.output_text.delta", sequence_number=number, delta=text, logprobs=[], **PART)
        for number, text in enumerate(TEXTS, 3)
    ),
    lookalike=typed(
        "response.output_item.done",
        sequence_number=8,
        output_index=1,
        item={"id": "mcp_1", "type": "mcp_call", "status": "failed", "error": "no such tool"},
    ),
    closing=event("response.completed", response("response.completed", 9, "completed")),
    rate_limit=OPENAI_LIMIT,
)

MESSAGES = Api(
    preamble=typed("message_start", message={**ITEM, "model": "mock", "usage": USAGE})
    + typed("content_block_start", index=0, content_block={"type": "text", "text": ""})
    + typed("ping"),
    texts=b"".join(
        typed("content_block_delta", index=0, delta={"type": "text_delta", "text": text})
        for text in TEXTS
    ),
    lookalike=typed(
        "content_block_start",
        index=1,
        content_block={"type": "tool_use", "id": "tool_1", "name": "log", "input": NESTED},
    ),
    closing=typed("content_block_stop", index=0)
    + typed("message_delta", delta={"stop_reason": "end_turn"}, usage=USAGE)
    + typed("message_stop"),
    rate_limit={"type": "error", "error": {"type": "rate_limit_error", "message": LIMITED}},
)

GEMINI = Api(
    preamble=event(None, {"usageMetadata": {"promptTokenCount": 1}, "modelVersion": "mock"}),
    texts=b"".join(candidate({"text": text}) for text in TEXTS),
    lookalike=candidate({"functionCall": {"name": "log", "args": NESTED}}),
    closing=candidate({"text": ""}, finishReason="STOP"),
    rate_limit={"error": {"code": 429, "message": LIMITED, "status": "RESOURCE_EXHAUSTED"}},
)

OLLAMA = Api(
    preamble=line(said("")),
    texts=b"".join(line(said(text)) for text in TEXTS),
    lookalike=line(said("", tool_calls=[{"function": {"name": "log", "arguments": NESTED}}])),
    closing=line({**said(""), "done": True, "done_reason": "stop"}),
    rate_limit={"error": LIMITED},
    media_type="application/x-ndjson",
)

APIS = {
    "chat": CHAT,
    "responses": RESPONSES,
    "messages": MESSAGES,
    "gemini": GEMINI,
    "ollama": OLLAMA,
}
