"""The official MCP client, through the gateway to the official server."""

import json
import os
from pathlib import Path
from urllib.request import urlopen

import pytest
from mcp import Client, MCPError

CASES = json.loads(Path(__file__).with_name("cases.json").read_text(encoding="utf-8"))

# "legacy" has a handshake and a session, and "auto" settles on the stateless protocol.
pytestmark = [pytest.mark.anyio, pytest.mark.parametrize("mode", ["legacy", "auto"])]


@pytest.fixture
def anyio_backend():
    return "asyncio"


def relay(action):
    urlopen(f"{os.environ['UPSTREAM_URL']}/relay/{action}", timeout=30).close()


def connect(mode):
    relay("up")
    return Client(f"{os.environ['GATEWAY_URL']}/mcp", mode=mode, read_timeout_seconds=30)


async def add(client):
    return (await client.call_tool("add", {"a": 2, "b": 3})).structured_content["result"]


def assert_fault(error, message, kind):
    assert (error.code, error.message) == (-32603, message)
    assert error.data == {"kind": kind, "status": 502}


async def test_an_outage_is_a_typed_error_and_the_connection_outlives_it(mode):
    async with connect(mode) as client:
        assert await add(client) == 5
        relay("down")
        with pytest.raises(MCPError) as raised:
            await add(client)
        assert_fault(raised.value, "upstream connection refused", "connection_refused")
        relay("up")
        assert await add(client) == 5


@pytest.mark.parametrize("cut", CASES["mcp"])
async def test_a_cut_stream_is_a_typed_error_and_the_connection_outlives_it(mode, cut):
    async def cut_now(*_):
        relay(cut)

    async with connect(mode) as client:
        assert await add(client) == 5
        with pytest.raises(MCPError) as raised:
            await client.call_tool("hang", progress_callback=cut_now)
        assert_fault(raised.value, *CASES["mcp"][cut])
        assert await add(client) == 5


async def test_a_stream_that_drops_after_an_event_id_is_resumed(mode):
    url = f"{os.environ['GATEWAY_URL']}/resumable"
    async with Client(url, mode=mode, read_timeout_seconds=30) as client:
        assert [tool.name for tool in (await client.list_tools()).tools] == ["resumed"]
