"""The server of the live view and of the page. It listens only on this machine, and answers no other web site."""

import argparse
import socket
import threading
import webbrowser

import uvicorn
from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from doseplan.errors import InputError

_HOST = "127.0.0.1"
_OWN_NAMES = (_HOST, "localhost")


def add_server_flags(parser: argparse.ArgumentParser, usual_port: int) -> None:
    """Give a command the flags --port and --no-browser."""
    ports = f"on {_HOST}; by default {usual_port}, or any free one if that is taken"
    parser.add_argument("--port", type=int, help=ports)
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def listener_on(port: int | None, usual_port: int) -> socket.socket:
    """Return a socket that listens on `port`, or by default on the usual port, or on any if that one is taken."""
    try:
        return socket.create_server((_HOST, usual_port if port is None else port))
    except (OSError, OverflowError):
        if port is None:
            return socket.create_server((_HOST, 0))
        raise InputError(f"--port: {port} is taken or not allowed; choose another, or leave it out") from None


def address_of(listener: socket.socket) -> str:
    """Return the address for a browser."""
    return f"http://{_HOST}:{listener.getsockname()[1]}"


def announce(what: str, address: str, open_browser: bool) -> threading.Thread:
    """Print where `what` is served, and return the thread that opens it in a browser, if that is wanted."""
    print(f"{what} is at {address} (Ctrl+C stops it)", flush=True)
    # A browser that runs in the terminal holds its call until it quits.
    thread = threading.Thread(target=lambda: open_browser and webbrowser.open(address), daemon=True)
    thread.start()
    return thread


def guarded_server(application: ASGIApp) -> uvicorn.Server:
    """Return a server of the application, which answers 403 to any request or websocket from another site."""

    async def guarded(scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan" or _is_own(Headers(scope=scope)):
            await application(scope, receive, send)
        elif scope["type"] == "websocket":
            await WebSocketClose()(scope, receive, send)
        else:
            await PlainTextResponse("doseplan answers only its own page.", 403)(scope, receive, send)

    return uvicorn.Server(uvicorn.Config(guarded, log_level="warning", timeout_graceful_shutdown=2))


def _is_own(headers: Headers) -> bool:
    """Return whether a request comes from the page itself, or from the user, by headers that no web page can set."""
    host = headers.get("host", "")
    # A site that points its own name at this machine is its own origin, so only the name gives it away.
    has_own_name = host.partition(":")[0] in _OWN_NAMES
    # Browsers send an origin with every websocket. It includes the port, so another local server is foreign too.
    has_own_origin = all(origin == f"http://{host}" for origin in headers.getlist("origin"))
    # They send none for a script, an image or a frame. A link may open the page, since its site cannot look inside.
    is_embedded = (
        headers.get("sec-fetch-site") in ("cross-site", "same-site") and headers.get("sec-fetch-dest") != "document"
    )
    return has_own_name and has_own_origin and not is_embedded
