"""An MCP server whose connection drops after an event id, and that answers when resumed."""

import json
from asyncio import StreamWriter

from . import wire
from .streams import event

SERVER = {"capabilities": {"tools": {}}, "serverInfo": {"name": "resumable", "version": "1"}}
TOOLS = {"tools": [{"name": "resumed", "inputSchema": {"type": "object"}}]}


def answer(request: wire.Request, writer: StreamWriter) -> None:
    message = json.loads(request.body or b"{}")
    if last := request.headers.get("last-event-id"):
        result = {"jsonrpc": "2.0", "id": json.loads(last), "result": TOOLS}
        writer.write(wire.open_stream(event("message", result)) + wire.LAST_CHUNK)
    elif message.get("method") == "initialize":
        server = {"protocolVersion": "2025-11-25", **SERVER}
        writer.write(
            wire.json_reply(200, {"jsonrpc": "2.0", "id": message["id"], "result": server}, {})
        )
    elif message.get("method") == "server/discover":
        error = {"code": -32601, "message": "Method not found"}
        writer.write(
            wire.json_reply(200, {"jsonrpc": "2.0", "id": message["id"], "error": error}, {})
        )
    elif "id" in message:
        priming = f"id: {json.dumps(message['id'])}\nretry: 10\ndata: \n\n"
        writer.write(wire.open_stream(priming.encode()))
        wire.reset(writer)
    else:
        writer.write(wire.reply(202 if message else 405, b"", {}))
