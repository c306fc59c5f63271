"""Just enough HTTP/1.1 to misbehave on purpose."""

import json
import socket
import struct
from asyncio import StreamReader, StreamWriter

LAST_CHUNK = b"0\r\n\r\n"


async def read_request(reader: StreamReader) -> tuple[str, bytes]:
    """The path and the body."""
    first, *lines = (await reader.readuntil(b"\r\n\r\n")).decode("latin-1").split("\r\n")
    headers = {name.lower(): value for name, _, value in (line.partition(":") for line in lines)}
    return first.split()[1], await reader.readexactly(int(headers.get("content-length", 0)))


def head(status: int, headers: dict[str, str]) -> bytes:
    lines = "".join(f"{name}: {value}\r\n" for name, value in headers.items())
    return f"HTTP/1.1 {status} Mock\r\nconnection: close\r\n{lines}\r\n".encode()


def reply(status: int, body: bytes, headers: dict[str, str]) -> bytes:
    return head(status, {"content-length": str(len(body)), **headers}) + body


def json_reply(status: int, document: object, headers: dict[str, str]) -> bytes:
    headers = {"content-type": "application/json", **headers}
    return reply(status, json.dumps(document).encode(), headers)


def open_stream(events: bytes) -> bytes:
    start = head(200, {"content-type": "text/event-stream", "transfer-encoding": "chunked"})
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
