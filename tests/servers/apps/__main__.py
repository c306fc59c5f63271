"""Serves the Python applications, each on a free port, and prints their addresses."""

import socket
import threading

import uvicorn
from werkzeug.serving import make_server

from . import with_django, with_fastapi, with_flask


def main() -> None:
    listener = socket.create_server(("127.0.0.1", 0))
    ports = {"fastapi": listener.getsockname()[1]}
    for name, app in {"django": with_django.app, "flask": with_flask.app}.items():
        server = make_server("127.0.0.1", 0, app, threaded=True)
        ports[name] = server.port
        threading.Thread(target=server.serve_forever, daemon=True).start()
    print("listening", *(f"{name}=127.0.0.1:{port}" for name, port in ports.items()), flush=True)
    uvicorn.Server(uvicorn.Config(with_fastapi.app)).run([listener])


main()
