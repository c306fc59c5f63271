"""Serves the LLM APIs, whose `model` names the scenario, the browser's pages and MCP."""

import asyncio
import json
import socket
from asyncio import StreamReader, StreamWriter
from contextlib import closing, suppress
from functools import partial

from . import mcp_server, wire
from .streams import APIS, Api, event

MARKUP = """<script>window.ran = 1</script><img src=x onerror="window.ran = 1"> &amp; <b>bold</b>"""
RATE_LIMIT = {"retry-after": "7", "x-request-id": "req_1", "request-id": "req_1"}
CORS = {"access-control-allow-origin": "*", "access-control-expose-headers": "retry-after"}


async def llm(api: Api, scenario: str, reader: StreamReader, writer: StreamWriter) -> None:
    if scenario == "rate-limit":
        writer.write(wire.json_reply(429, api.rate_limit, RATE_LIMIT))
        return
    rest, ending = {
        "healthy": (api.closing, "end"),
        "reset-after-terminal": (api.closing, "reset"),
        "cut-after-terminal": (api.closing + b'data: {"half', "close"),
        "stall-after-terminal": (api.closing, "stall"),
        "reset": (b"", "reset"),
        "early-end": (b"", "end"),
        "cut-in-event": (api.closing[:45], "close"),
        "end-in-event": (api.closing[:45], "end"),
        "stall": (b"", "stall"),
        **{name: (error, "end") for name, error in api.errors.items()},
    }[scenario]
    # One write, so that no pause of this process can look like a stall.
    last = wire.LAST_CHUNK if ending == "end" else b""
    writer.write(wire.open_stream(api.opening + rest) + last)
    if ending == "reset":
        wire.reset(writer)
    elif ending == "stall":
        await reader.read()


async def answer(relay: mcp_server.Relay, reader: StreamReader, writer: StreamWriter) -> None:
    with closing(writer), suppress(ConnectionError, asyncio.IncompleteReadError):
        path, body = await wire.read_request(reader)
        match path.split("/")[1:]:
            case ["relay", "up" | "down" | "reset" | "end" as action]:
                await getattr(relay, action)()
                writer.write(wire.reply(200, b"", {}))
            case ["web", "markup", *_]:
                writer.write(wire.json_reply(400, {"error": {"message": MARKUP}}, {}))
            case ["web", "events"]:
                writer.write(wire.open_stream(event(None, 1) + event(None, 2) + b"data: ha"))
            case ["web", "limited" | "limited-without-cors" as name]:
                headers = RATE_LIMIT | (CORS if name == "limited" else {})
                writer.write(wire.json_reply(429, APIS["completions"].rate_limit, headers))
            case [*_, name] if name in APIS:
                await llm(APIS[name], json.loads(body)["model"], reader, writer)
            case _:
                page = b"<!DOCTYPE html><title>An application</title>"
                writer.write(wire.reply(200, page, {"content-type": "text/html"}))


async def main() -> None:
    dead = wire.reserve_port()
    mcp = socket.create_server(("127.0.0.1", 0))
    relay = mcp_server.Relay(mcp.getsockname()[1])
    await relay.up()
    server = await asyncio.start_server(partial(answer, relay), "127.0.0.1", 0)
    ports = {
        "address": server.sockets[0].getsockname()[1],
        "mcp": relay.port,
        "dead": dead.getsockname()[1],
    }
    print("listening", *(f"{name}=127.0.0.1:{port}" for name, port in ports.items()), flush=True)
    await mcp_server.serve(mcp)


asyncio.run(main())
