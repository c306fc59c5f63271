"""Gateways and Redis servers as processes, and an upstream, all on loopback."""

import itertools
import os
import re
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

HOST = "127.0.0.1"
PATIENCE = 20.0
# These are below the ephemeral range, so no other socket is given a stopped server's port.
PORTS = itertools.count(20000 + os.getpid() % 100 * 100)


def free_port() -> int:
    while True:
        with socket.socket() as probe:
            try:
                probe.bind((HOST, port := next(PORTS)))
            except OSError:
                continue
            return port


def eventually(condition: Callable[[], object], within: float = PATIENCE) -> float:
    """Waits for a condition, and returns how long that took."""
    start = time.monotonic()
    while not condition():
        assert time.monotonic() - start < within, f"it did not happen in {within} s"
        time.sleep(0.01)
    return time.monotonic() - start


class Process:
    def __init__(self, command: Sequence[str], log: Path, env: dict[str, str]) -> None:
        self.command, self.log_file, self.env = command, log, env
        self.start()

    def start(self) -> None:
        with self.log_file.open("w") as log:
            self.child = subprocess.Popen(
                self.command, stdout=log, stderr=log, env=os.environ | self.env
            )

    def kill(self) -> None:
        self.child.kill()
        self.child.wait()

    def log(self) -> str:
        return self.log_file.read_text()

    def wait_for(self, text: str, times: int = 1) -> None:
        eventually(lambda: self.log().count(text) >= times or self.child.poll() is not None)
        assert self.log().count(text) >= times, self.log()


class Redis(Process):
    def __init__(self, folder: Path, program: str, options: Sequence[str], tls: bool) -> None:
        self.port = free_port()
        self.url = f"redis://{HOST}:{self.port}"
        ports = ["--port", "0", "--tls-port"] if tls else ["--port"]
        common = ["--bind", HOST, "--save", "", "--dir", str(folder)]
        super().__init__([program, *ports, str(self.port), *common, *options], folder / "log", {})

    def start(self) -> None:
        super().start()
        self.wait_for("Ready to accept connections")

    def cli(self, *words: str) -> str:
        command = ["redis-cli", "-h", HOST, "-p", str(self.port), *words]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()

    def commands(self) -> dict[str, int]:
        """How often each command has run, also from within a script."""
        counts = re.findall(r"cmdstat_(\S+):calls=(\d+)", self.cli("INFO", "commandstats"))
        return {name: int(count) for name, count in counts if name != "info"}


class Upstream:
    """Answers 500 while it is down, and always to the gateways that it is broken for."""

    def __init__(self) -> None:
        self.down = False
        self.broken_for: set[str] = set()
        self.hangs_for: set[str] = set()
        self.callers: list[str] = []
        self.stopped = threading.Event()
        upstream = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self) -> None:
                caller = self.path.rsplit("/", 1)[1]
                upstream.callers.append(caller)
                if caller in upstream.hangs_for:
                    upstream.stopped.wait()
                    return
                self.send_response(500 if upstream.down or caller in upstream.broken_for else 200)
                self.send_header("content-length", "0")
                self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                pass

        self.server = ThreadingHTTPServer((HOST, 0), Handler)
        self.address = f"{HOST}:{self.server.server_port}"
        self.url = f"http://{self.address}"
        threading.Thread(target=self.server.serve_forever, args=[0.05], daemon=True).start()

    def stop(self) -> None:
        self.stopped.set()
        self.server.shutdown()
        self.server.server_close()


class Gateway(Process):
    def __init__(self, folder: Path, config: str, env: dict[str, str]) -> None:
        self.name = folder.name
        (folder / "gateway.toml").write_text(config)
        command = [os.environ["GATEWAY"], str(folder / "gateway.toml")]
        super().__init__(command, folder / "log", {"RUST_LOG": "info"} | env)

    def start(self) -> None:
        super().start()
        self.wait_for("listening")
        self.port = int(re.findall(r"listening.*:(\d+)", self.log())[0])

    def send(self) -> HTTPConnection:
        connection = HTTPConnection(HOST, self.port, timeout=PATIENCE)
        connection.request("GET", f"/{self.name}")
        return connection

    def call(self) -> int:
        """The status: 200 or 500 from the upstream, or 503 from an open breaker."""
        with closing(self.send()) as connection:
            return connection.getresponse().status

    def trip(self) -> None:
        assert [self.call() for _ in range(5)] == [500] * 5

    def state(self) -> str:
        """The breaker's state by the log, since a call could change it."""
        return str(["closed", *re.findall(r" to=\"(\w+)\"", self.log())][-1])


def all_in(state: str, gateways: Iterable[Gateway]) -> Callable[[], bool]:
    return lambda: all(gateway.state() == state for gateway in gateways)


class World(ExitStack):
    """Starts things, and stops them when it is left."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder, self.numbers = folder, itertools.count()

    def new_folder(self, kind: str) -> Path:
        (folder := self.folder / f"{kind}{next(self.numbers)}").mkdir()
        return folder

    def upstream(self) -> Upstream:
        upstream = Upstream()
        self.callback(upstream.stop)
        return upstream

    def redis(self, *options: str, program: str = "redis-server", tls: bool = False) -> Redis:
        redis = Redis(self.new_folder("redis"), program, options, tls)
        self.callback(redis.kill)
        return redis

    def gateways(
        self,
        count: int,
        redis: str | None,
        *endpoints: str,
        open_for: str = "60s",
        quorum: int = 2,
        env: dict[str, str] | None = None,
    ) -> list[Gateway]:
        config = f"""
            listener = [{{ address = "{HOST}:0" }}]
            route = [{{ prefix = "/", upstream = "api" }}]
            [upstream.api]
            endpoints = {list(endpoints)}
            on_error = "pass-through"
            breaker = {{ open_for = "{open_for}" }}
        """
        if redis:
            config += f"[fleet]\nredis = '{redis}'\nquorum = {quorum}\n"
        gateways = []
        for _ in range(count):
            gateways.append(Gateway(self.new_folder("gateway"), config, env or {}))
            self.callback(gateways[-1].kill)
        return gateways


def start_outage(upstream: Upstream, gateways: Sequence[Gateway]) -> float:
    """Trips the first two gateways, and returns how long the rest took to hear of it."""
    upstream.down = True
    gateways[0].trip()
    gateways[1].trip()
    return eventually(all_in("open", gateways))


def traffic(gateways: Sequence[Gateway], seconds: float) -> list[int]:
    """Calls each gateway about twenty times a second."""
    statuses, end = [], time.monotonic() + seconds
    while time.monotonic() < end:
        statuses += [gateway.call() for gateway in gateways]
        time.sleep(0.05)
    return statuses
