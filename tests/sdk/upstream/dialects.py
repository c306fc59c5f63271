"""The ways in which servers report an error inside a stream. The words are our own."""

import json

from .streams import USAGE, chunk, event, line, response, said, typed

MESSAGE = "The model is overloaded."
OPENAI = {"message": MESSAGE, "type": "server_error", "param": None, "code": "server_error"}
VLLM = {"message": MESSAGE, "type": "InternalServerError", "param": None, "code": 500}
LITELLM = {"message": MESSAGE, "type": "None", "param": "None", "code": "500"}
LLAMA_CPP = {"code": 500, "message": MESSAGE, "type": "server_error"}
OPENROUTER = {"code": 502, "message": MESSAGE}
GOOGLE = {"error": {"code": 503, "message": MESSAGE, "status": "UNAVAILABLE"}}

# The event's name, and its data. Each is tried in every protocol.
EVENTS: dict[str, tuple[str | None, object]] = {
    "openai": (None, {"error": OPENAI}),
    "vllm": (None, {"error": VLLM}),
    "vllm-flat": (None, {"object": "error", **VLLM}),
    "litellm": (None, {"error": LITELLM}),
    "openrouter": (None, {**chunk({"content": ""}, "error"), "error": OPENROUTER}),
    "openrouter-choice": (None, chunk({"content": ""}, "error", error=OPENROUTER)),
    "error-beside-an-id": (None, {"id": "gen-1", "model": "mock", "error": OPENAI}),
    "ollama": (None, {"error": MESSAGE}),
    "gemini": (None, GOOGLE),
    "anthropic": (
        "error",
        {"type": "error", "error": {"type": "overloaded_error", "message": MESSAGE}},
    ),
    "azure-responses": ("error", {"type": "error", "sequence_number": 8, "error": OPENAI}),
    "responses-flat": ("error", {**OPENAI, "type": "error", "sequence_number": 8}),
    "responses-error": ("response.error", {"type": "response.error", "error": OPENAI}),
    "responses-failed": ("response.failed", response("response.failed", 8, "failed", error=OPENAI)),
    "responses-completed-as-failed": (
        "response.completed",
        response("response.completed", 8, "failed", error=OPENAI),
    ),
}

# These have no form as a JSON line.
ONLY_IN_EVENT_STREAMS = {
    "llama-cpp-named": event("error", LLAMA_CPP),
    "llama-cpp-field": f"error: {json.dumps(LLAMA_CPP)}\n\n".encode(),
    "named-text": f"event: error\ndata: {MESSAGE}\n\n".encode(),
    "gemini-document": json.dumps(GOOGLE, indent=2).encode() + b"\n\n",
}


def stopped(api: str, reason: str) -> bytes | None:
    """An event that has no error, and only a reason for stopping."""
    return {
        "chat": event(None, chunk({}, reason)),
        "messages": typed("message_delta", delta={"stop_reason": reason}, usage=USAGE),
        "ollama": line({**said(""), "done": True, "done_reason": reason}),
    }.get(api)


def errors(api: str) -> dict[str, tuple[bytes, str]]:
    """Each error as `api` would carry it, and the message that the client must get."""
    if api == "ollama":
        sent = {name: line(data) for name, (_, data) in EVENTS.items()}
    else:
        sent = {name: event(*parts) for name, parts in EVENTS.items()} | ONLY_IN_EVENT_STREAMS
    found = {name: (error, MESSAGE) for name, error in sent.items()}
    for reason in ["abort", "error", "network_error", "insufficient_system_resource"]:
        if stop := stopped(api, reason):
            found[f"stopped-{reason}"] = (stop, f"upstream stopped generating: {reason}")
    return found
