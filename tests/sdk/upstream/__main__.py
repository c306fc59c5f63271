"""Serves the LLM APIs, whose `model` names the case, the browser's pages and MCP."""

import asyncio
import json
import re
import socket
from asyncio import StreamReader, StreamWriter
from contextlib import closing, suppress
from functools import partial

from . import mcp_server, resumable, wire
from .cases import CASES, healthy
from .streams import APIS, event

MARKUP = """<script>window.ran = 1</script><img src=x onerror="window.ran = 1"> &amp; <b>bold</b>"""
RATE_LIMIT = {"retry-after": "7", "x-request-id": "req_1", "request-id": "req_1"}
CORS = {"access-control-allow-origin": "*", "access-control-expose-headers": "retry-after"}


def model_of(request: wire.Request) -> str:
    in_path = re.search("/models/([^:]+):", request.path)
    return in_path[1] if in_path else str(json.loads(request.body)["model"])


async def llm(model: str, reader: StreamReader, writer: StreamWriter) -> None:
    api, _, name = model.partition(".")
    if status := {"rate-limit": 429, "overloaded": 529}.get(name):
        writer.write(wire.json_reply(status, APIS[api].rate_limit, RATE_LIMIT))
        return
    case = CASES[model]
    # One write, so that no pause of this process can look like a stall.
    last = wire.LAST_CHUNK if case.ending == "end" else b""
    writer.write(wire.open_stream(case.sent, case.media_type) + last)
    if case.ending == "reset":
        wire.reset(writer)
    elif case.ending == "stall":
        await reader.read()


async def spare(reader: StreamReader, writer: StreamWriter) -> None:
    """The fallback, which is always healthy."""
    with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
        api = APIS[model_of(await wire.read_request(reader)).partition(".")[0]]
        writer.write(wire.open_stream(healthy(api), api.media_type) + wire.LAST_CHUNK)


async def answer(relay: mcp_server.Relay, reader: StreamReader, writer: StreamWriter) -> None:
    with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
        request = await wire.read_request(reader)
        match request.path.split("/")[1:]:
            case ["cases"]:
                writer.write(wire.json_reply(200, [case.describe() for case in CASES.values()], {}))
            case ["resumable"]:
                resumable.answer(request, writer)
            case ["relay", "up" | "down" | "reset" | "end" as action]:
                await getattr(relay, action)()
                writer.write(wire.reply(200, b"", {}))
            case ["web", "markup", *_]:
                writer.write(wire.json_reply(400, {"error": {"message": MARKUP}}, {}))
            case ["web", "events"]:
                writer.write(wire.open_stream(event(None, 1) + event(None, 2) + b"data: ha"))
            case ["web", "limited" | "limited-without-cors" as name]:
                headers = RATE_LIMIT | (CORS if name == "limited" else {})
                writer.write(wire.json_reply(429, APIS["chat"].rate_limit, headers))
            case [route, *_] if route == "v1" or route.split("-")[0] in APIS:
                await llm(model_of(request), reader, writer)
            case _:
                page = b"<!DOCTYPE html><title>An application</title>"
                writer.write(wire.reply(200, page, {"content-type": "text/html"}))


async def main() -> None:
    dead = wire.reserve_port()
    mcp = socket.create_server(("127.0.0.1", 0))
    relay = mcp_server.Relay(mcp.getsockname()[1])
    await relay.up()
    server = await asyncio.start_server(partial(answer, relay), "127.0.0.1", 0)
    fallback = await asyncio.start_server(spare, "127.0.0.1", 0)
    ports = {
        "address": server.sockets[0].getsockname()[1],
        "spare": fallback.sockets[0].getsockname()[1],
        "mcp": relay.port,
        "dead": dead.getsockname()[1],
    }
    print("listening", *(f"{name}=127.0.0.1:{port}" for name, port in ports.items()), flush=True)
    await mcp_server.serve(mcp)


asyncio.run(main())
