"""Following the updates of any number of daemons on one socket."""
import json
import math
import time
from typing import Callable, Generator, Iterable, Optional, Sequence

import zmq

from ._errors import Timeout
from ._messages import Update
from ._peer import Peer, new_socket

_QUEUED_UPDATES = 200_000
_HEARTBEAT_PERIOD_S = 1


def follow(sources: Sequence[tuple[Peer, str]], prefixes: tuple[str, ...],
           latest: Callable[[], Iterable[Update]], timeout: float,
           seconds: Optional[float]) -> Generator[Update, None, None]:
    """Wait for each daemon's heartbeat, then yield `latest()` and the updates, so that none is missed."""
    with new_socket(zmq.SUB) as socket:
        socket.setsockopt(zmq.RCVHWM, _QUEUED_UPDATES)
        socket.setsockopt(zmq.SNDHWM, 0)  # or subscriptions past the thousandth are dropped
        # Subscriptions are sent in sorted order, "status/" last, so a heartbeat shows that all arrived.
        for prefix in (*prefixes, "status/"):
            socket.setsockopt(zmq.SUBSCRIBE, prefix.encode())
        for peer, endpoint in sources:
            peer.connect(socket, endpoint)
        end = time.monotonic() + (math.inf if seconds is None else seconds)
        patience = timeout + _HEARTBEAT_PERIOD_S
        waited = 0.0  # only time spent waiting counts against a daemon, not the caller's own
        heard: dict[float, float] = {}  # by the time at which each run of a daemon started
        begun = False
        while (now := time.monotonic()) < end:
            ready = socket.poll(100)
            waited += min(time.monotonic() - now, 0.2)
            if waited > patience and sum(at > waited - patience for at in heard.values()) < len(sources):
                names = ", ".join(endpoint for _, endpoint in sources)
                raise Timeout(f"no updates from {'one of ' if len(sources) > 1 else ''}{names}")
            if not ready:
                continue
            topic, body = socket.recv_multipart()
            update = Update(topic.decode(), json.loads(body))
            if update.kind == "status":
                new_run = update.body["started"] not in heard
                heard[update.body["started"]] = waited
                if new_run and len(heard) >= len(sources):
                    begun = True
                    yield from latest()
            if update.topic.startswith(prefixes) and (begun or update.kind not in ("resolution", "array")):
                yield update
        if not begun:
            yield from latest()
