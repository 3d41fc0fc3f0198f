"""Listening and serving."""

import contextlib
import ipaddress
import socket
from collections.abc import Sequence

import uvicorn

from bench.monitor.app import application
from bench.monitor.guard import Guard
from bench.monitor.view import CampaignView
from config.errors import InputError

USUAL_PORT = 8765


def listen(host: str, port: int | None) -> socket.socket:
    """With no port named, a second monitor takes any that is free."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    if port is None:
        with contextlib.suppress(OSError, TypeError):
            return socket.create_server((host, USUAL_PORT), family=family)
    try:
        return socket.create_server((host, port or 0), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (while")[0]
        raise InputError(f"cannot listen on {host}{f', port {port}' if port else ''}: {cause}") from None


def is_public(listener: socket.socket) -> bool:
    return not ipaddress.ip_address(listener.getsockname()[0]).is_loopback


def address_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    if ipaddress.ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def build(view: CampaignView, listener: socket.socket, names: Sequence[str]) -> uvicorn.Server:
    """`names` are those under which it answers, besides the computer's own."""
    own = [socket.gethostname(), f"{socket.gethostname()}.local"] * is_public(listener)
    app = Guard(application(view), [*names, *own], is_public(listener))
    config = uvicorn.Config(
        app, log_level="error", lifespan="off", ws="none", proxy_headers=False, timeout_graceful_shutdown=2
    )
    return uvicorn.Server(config)
