"""What each LLM API sends, whole and broken."""

import json
from dataclasses import dataclass

# The quoted terminal events must not end a stream.
TEXTS = ["Héllo ", "data: [DONE]\n\n", '"type":"message_stop" response.completed']
OVERLOADED = "The model is overloaded."
LIMITED = "Rate limit reached for this key."


def event(name: str | None, data: object) -> bytes:
    field = f"event: {name}\n" if name else ""
    return f"{field}data: {json.dumps(data, ensure_ascii=False)}\n\n".encode()


def typed(name: str, **members: object) -> bytes:
    return event(name, {"type": name, **members})


@dataclass(frozen=True)
class Api:
    opening: bytes
    """The events up to the last of `TEXTS`."""
    closing: bytes
    """The rest, with the terminal event."""
    errors: dict[str, bytes]
    """The API's own error events, by scenario."""
    rate_limit: object


def chunk(delta: object, finish_reason: str | None = None) -> bytes:
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    head = {"id": "chat-1", "object": "chat.completion.chunk", "created": 1, "model": "mock"}
    return event(None, {**head, "choices": [choice]})


def response(name: str, number: int, status: str, **members: object) -> bytes:
    head = {"id": "resp_1", "object": "response", "created_at": 1, "model": "mock", "output": []}
    return typed(name, sequence_number=number, response={**head, "status": status, **members})


OPENAI_ERROR = {"message": OVERLOADED, "code": "server_error", "param": None}
OPENAI_LIMIT = {"error": {"message": LIMITED, "type": "requests", "code": "rate_limit_exceeded"}}
ITEM = {"id": "msg_1", "type": "message", "role": "assistant", "content": []}
PART = {"item_id": "msg_1", "output_index": 0, "content_index": 0}
EMPTY = {"type": "output_text", "text": "", "annotations": []}
USAGE = {"input_tokens": 1, "output_tokens": 3}

CHAT = Api(
    opening=chunk({"role": "assistant"}) + b"".join(chunk({"content": text}) for text in TEXTS),
    closing=chunk({}, "stop") + b"data: [DONE]\n\n",
    errors={"own-error": event(None, {"error": {"type": "server_error", **OPENAI_ERROR}})},
    rate_limit=OPENAI_LIMIT,
)

RESPONSES = Api(
    opening=response("response.created", 0, "in_progress")
    + typed("response.output_item.added", sequence_number=1, output_index=0, item=ITEM)
    + typed("response.content_part.added", sequence_number=2, part=EMPTY, **PART)
    + b"".join(
        typed("response.output_text.delta", sequence_number=number, delta=text, logprobs=[], **PART)
        for number, text in enumerate(TEXTS, 3)
    ),
    closing=response("response.completed", 6, "completed"),
    errors={
        "own-error": typed("error", sequence_number=6, error=OPENAI_ERROR),
        "flat-error": typed("error", sequence_number=6, **OPENAI_ERROR),
        "failed": response("response.failed", 6, "failed", error=OPENAI_ERROR),
    },
    rate_limit=OPENAI_LIMIT,
)

MESSAGES = Api(
    opening=typed("message_start", message={**ITEM, "model": "mock", "usage": USAGE})
    + typed("content_block_start", index=0, content_block={"type": "text", "text": ""})
    + b"".join(
        typed("content_block_delta", index=0, delta={"type": "text_delta", "text": text})
        for text in TEXTS
    ),
    closing=typed("content_block_stop", index=0)
    + typed("message_delta", delta={"stop_reason": "end_turn"}, usage=USAGE)
    + typed("message_stop"),
    errors={"own-error": typed("error", error={"type": "overloaded_error", "message": OVERLOADED})},
    rate_limit={"type": "error", "error": {"type": "rate_limit_error", "message": LIMITED}},
)

APIS = {"completions": CHAT, "responses": RESPONSES, "messages": MESSAGES}
