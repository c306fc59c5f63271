"""Just enough HTTP/1.1 to misbehave on purpose."""

import json
import socket
import struct
from asyncio import StreamReader, StreamWriter
from dataclasses import dataclass

LAST_CHUNK = b"0\r\n\r\n"


@dataclass(frozen=True)
class Request:
    path: str
    headers: dict[str, str]
    body: bytes


async def read_request(reader: StreamReader) -> Request:
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")
    fields = (line.partition(":") for line in lines)
    headers = {name.lower(): value.strip() for name, _, value in fields}
    body = await reader.readexactly(int(headers.get("content-length", 0)))
    return Request(first.split()[1], headers, body)


def head(status: int, headers: dict[str, str]) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 {status} Mock\r\nconnection: close\r\n{lines}\r\n".encode()


def reply(status: int, body: bytes, headers: dict[str, str]) -> bytes:
    return head(status, {"content-length": str(len(body)), **headers}) + body


def json_reply(status: int, document: object, headers: dict[str, str]) -> bytes:
    headers = {"content-type": "application/json", **headers}
    return reply(status, json.dumps(document).encode(), headers)


def open_stream(events: bytes, media_type: str | None = "text/event-stream") -> bytes:
    label = {"content-type": media_type} if media_type else {}
    start = head(200, {**label, "transfer-encoding": "chunked"})
    return start + b"%x\r\n%s\r\n" % (len(events), events)


def reset(writer: StreamWriter) -> None:
    linger = struct.pack("ii", 1, 0)
    writer.get_extra_info("socket").setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, linger)
    writer.transport.abort()


def reserve_port() -> socket.socket:
    """A port that refuses connections, and that no other program is given."""
    reserved = socket.socket()
    reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
    reserved.bind(("127.0.0.1", 0))
    return reserved
