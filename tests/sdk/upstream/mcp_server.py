"""The official MCP server, behind a relay that the tests can break."""

import asyncio
import socket
from asyncio import StreamReader, StreamWriter
from contextlib import closing, suppress

import uvicorn
from mcp.server.mcpserver import Context, MCPServer

from . import wire

tools = MCPServer("mock", log_level="WARNING")


@tools.tool()
def add(a: int, b: int) -> int:
    return a + b


@tools.tool()
async def hang(context: Context) -> None:
    """Opens the response stream with a progress report, and never answers."""
    await context.report_progress(1, 2)
    await asyncio.Event().wait()


async def serve(listener: socket.socket) -> None:
    # With no connection in the gateway's pool, an outage is always a refusal and never a reset.
    headers = [("connection", "close")]
    config = uvicorn.Config(tools.streamable_http_app(), log_level="warning", headers=headers)
    await uvicorn.Server(config).serve([listener])


async def copy(reader: StreamReader, writer: StreamWriter) -> None:
    with closing(writer), suppress(ConnectionError):
        while (data := await reader.read(65536)) and not writer.is_closing():
            writer.write(data)
            await writer.drain()


class Relay:
    def __init__(self, target: int) -> None:
        self._target = target
        self._reserved = wire.reserve_port()
        self._server: asyncio.Server | None = None
        self._clients: set[StreamWriter] = set()
        self.port: int = self._reserved.getsockname()[1]

    async def up(self) -> None:
        self._server = self._server or await asyncio.start_server(
            self._join, "127.0.0.1", self.port, reuse_port=True
        )

    async def down(self) -> None:
        if self._server:
            self._server.close()
        self._server = None
        await self.reset()

    async def reset(self) -> None:
        for writer in self._open():
            wire.reset(writer)

    async def end(self) -> None:
        """Ends each open stream cleanly."""
        for writer in self._open():
            writer.write(wire.LAST_CHUNK)
            writer.close()

    def _open(self) -> list[StreamWriter]:
        return [writer for writer in self._clients if not writer.is_closing()]

    async def _join(self, reader: StreamReader, writer: StreamWriter) -> None:
        self._clients.add(writer)
        from_server, to_server = await asyncio.open_connection("127.0.0.1", self._target)
        await asyncio.gather(copy(reader, to_server), copy(from_server, writer))
        self._clients.discard(writer)
