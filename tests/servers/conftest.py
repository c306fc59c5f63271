"""Starts a gateway in front of a server, and sends the same request to both."""

import http.client
import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import pytest

CONFIG = """
[[listener]]
address = "127.0.0.1:0"

[upstream.server]
endpoints = ["http://{endpoint}"]
{settings}

[[route]]
prefix = "/"
upstream = "server"
"""


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    text: str

    def json(self) -> object:
        return json.loads(self.text)


def send(address: str, path: str, body: object, headers: dict[str, str]) -> Reply:
    """A GET, or a POST of `body` as JSON. A string is sent as it is."""
    connection = http.client.HTTPConnection(address, timeout=20)
    try:
        if body is None:
            connection.request("GET", path, headers=headers)
        else:
            text = body if isinstance(body, str) else json.dumps(body)
            connection.request("POST", path, text, {"content-type": "application/json", **headers})
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read().decode())
    finally:
        connection.close()


@dataclass
class Pair:
    """The addresses of a server and of its gateway."""

    endpoint: str
    gateway: str

    def ask(
        self, path: str, body: object = None, headers: dict[str, str] | None = None
    ) -> tuple[Reply, Reply]:
        """The direct reply, and the one through the gateway."""
        direct = send(self.endpoint, path, body, headers or {})
        return direct, send(self.gateway, path, body, headers or {})


def wait_for_address(process: subprocess.Popen[bytes], log: Path) -> str:
    deadline = time.monotonic() + 30
    while not (found := re.search(r"listening.* address=(\S+)\n", log.read_text())):
        assert process.poll() is None and time.monotonic() < deadline, log.read_text()
        time.sleep(0.02)
    return found[1]


@pytest.fixture(scope="session")
def behind_gateway(tmp_path_factory: pytest.TempPathFactory) -> Iterator[Callable[..., Pair]]:
    """Gives the pair for a server's name and an upstream's settings."""
    pairs: dict[tuple[str, str], Pair] = {}
    processes: list[subprocess.Popen[bytes]] = []

    def pair(server: str, settings: str = "") -> Pair:
        if (server, settings) not in pairs:
            folder, endpoint = tmp_path_factory.mktemp(server), os.environ[server.upper()]
            config, log = folder / "gateway.toml", folder / "log"
            config.write_text(CONFIG.format(endpoint=endpoint, settings=settings))
            with log.open("w") as out:
                command = [os.environ["GATEWAY"], str(config)]
                processes.append(subprocess.Popen(command, stdout=out, stderr=out))
            pairs[server, settings] = Pair(endpoint, wait_for_address(processes[-1], log))
        return pairs[server, settings]

    yield pair
    for process in processes:
        process.kill()
        process.wait()
