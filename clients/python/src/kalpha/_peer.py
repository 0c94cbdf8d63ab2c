"""The sockets to one daemon."""
from __future__ import annotations

import datetime
import json
import os
import re
import time
from typing import Any, Optional, Sequence

import zmq

from ._errors import CommandError, KalphaError, Timeout
from ._messages import Message

MAX_REQUEST_BYTES = 8 << 20
COMMANDS_PORT, UPDATES_PORT = 5611, 5610


def complete(endpoint: str, port: int) -> str:
    """HOST and HOST:PORT mean TCP."""
    endpoint = endpoint if "://" in endpoint else f"tcp://{endpoint}"
    return f"{endpoint}:{port}" if endpoint.startswith("tcp://") and not re.search(r":[\d*]+$", endpoint) \
        else endpoint


def new_socket(kind: int) -> zmq.Socket[bytes]:
    made: zmq.Socket[bytes] = zmq.Context.instance().socket(kind)
    made.setsockopt(zmq.LINGER, 0)
    return made


def _plain(value: Any) -> Any:
    if isinstance(value, datetime.datetime):
        return value.timestamp()
    if getattr(getattr(value, "dtype", None), "kind", None) == "M":
        return float(value.astype("datetime64[us]").astype("int64")) / 1e6
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, (range, set, frozenset)):
        return list(value)
    raise TypeError(f"a {type(value).__name__} cannot be part of a command")


def encode(request: Any) -> bytes:
    return json.dumps(request, default=_plain, allow_nan=False, separators=(",", ":")).encode()


class Peer:
    def __init__(self, commands: str, updates: Optional[str],
                 curve: Optional[tuple[bytes, bytes, bytes]]) -> None:
        self.commands = complete(commands, COMMANDS_PORT)
        self.updates = complete(updates, UPDATES_PORT) if updates else None
        self._curve = curve
        self._socket: Optional[zmq.Socket[bytes]] = None
        self._process = os.getpid()

    def connect(self, socket: zmq.Socket[bytes], endpoint: str) -> None:
        socket.setsockopt(zmq.IPV6, "[" in endpoint)
        options = zmq.CURVE_SERVERKEY, zmq.CURVE_PUBLICKEY, zmq.CURVE_SECRETKEY
        for option, key in zip(options, self._curve or ()):
            socket.setsockopt(option, key)
        try:
            socket.connect(endpoint)
        except zmq.ZMQError:
            raise ValueError(f"{endpoint!r} is not an endpoint, such as tcp://127.0.0.1:5611") from None

    def close(self) -> None:
        """The next request opens a new socket, so nothing meant for this one is sent or received late."""
        if self._socket is not None:
            self._socket.close()
        self._socket = None

    def send(self, request: bytes) -> None:
        if self._socket is None or self._process != os.getpid():  # a socket does not survive a fork
            self._socket, self._process = new_socket(zmq.DEALER), os.getpid()
            self.connect(self._socket, self.commands)
        try:
            self._socket.send_multipart([b"", request], zmq.DONTWAIT)
        except zmq.Again:  # a socket whose key was refused has no pipe left; `receive` times out
            pass

    def receive(self, deadline: float) -> Message:
        assert self._socket is not None
        if not self._socket.poll(int(1000 * min(max(deadline - time.monotonic(), 0), 2e6))):
            keys = "with this key, and is yours allowed" if self._curve else "and does it need no keys"
            raise Timeout(f"no answer from {self.commands}; is kalphad running there, {keys}?")
        try:
            reply: Message = json.loads(self._socket.recv_multipart()[-1])
            if not reply.pop("ok"):
                raise CommandError(reply["error"]["code"], reply["error"]["message"])
        except (ValueError, KeyError, TypeError, AttributeError):
            raise KalphaError(f"the answer from {self.commands} is not that of a kalphad") from None
        return reply


def exchange(requests: Sequence[tuple[Peer, Message]], timeout: float) -> list[Message]:
    """Ask several daemons at once. Nothing is ever sent twice: a command that timed out may have run."""
    frames = [encode({key: value for key, value in request.items() if value is not None})
              for _, request in requests]
    if any(len(frame) > MAX_REQUEST_BYTES for frame in frames):
        raise CommandError("too_large", "the request is over the limit of 8 MiB")
    deadline = time.monotonic() + timeout
    try:
        for (peer, _), frame in zip(requests, frames):
            peer.send(frame)
        return [peer.receive(deadline) for peer, _ in requests]
    except BaseException:  # KeyboardInterrupt too, after which a notebook goes on using the client
        for peer, _ in requests:
            peer.close()
        raise
