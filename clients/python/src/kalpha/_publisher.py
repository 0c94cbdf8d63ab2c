from __future__ import annotations

import struct
from time import monotonic
from typing import Any, Optional

import numpy as np
import zmq
from numpy.typing import ArrayLike, NDArray

from ._errors import KalphaError, Timeout

_HEADER = struct.Struct("<4sBBHQ")
_FIELDS = ("energy",), ("height", "baseline", "residual", "phase")  # by the kind of message
_BATCH, _QUEUED_BATCHES = 8192, 256
_LATEST_TIME_S = 9e9


def _nanoseconds(time: Optional[ArrayLike]) -> NDArray[np.int64]:
    given = np.asarray(0 if time is None else time)
    if given.dtype.kind == "O":  # what pandas makes of times with a zone
        given = np.array([moment.timestamp() for moment in given.flat]).reshape(given.shape)
    dated = given.dtype.kind == "M"
    seconds = given.astype("datetime64[s]").astype(np.int64) if dated else given.astype(np.float64)
    if not np.all((seconds >= 0) & (seconds < _LATEST_TIME_S)):
        raise ValueError("time must be Unix seconds or datetime64; for nanoseconds, "
                         "give time.astype('datetime64[ns]')")
    if dated:
        return given.astype("datetime64[ns]").astype(np.int64)
    return np.asarray(np.round(seconds * 1e6).astype(np.int64) * 1000)


def _channels(channel: ArrayLike) -> NDArray[Any]:
    given = np.asarray(channel)
    numeric = given.dtype.kind in "iuf"
    if not numeric or not np.all((given >= 0) & (given < 2.0**32) & (given == np.floor(given))):
        raise ValueError("channel must be whole numbers from 0 to 4294967295")
    return given


class Publisher:
    """A source of events, to which `kalphad --source ENDPOINT` subscribes.

    Nothing is lost: a send waits for `subscribers` daemons, and for a slow one, and raises Timeout after
    `timeout` seconds. With `subscribers=0` it never waits, and drops what no daemon takes.

    The arguments of a send are arrays of one length, or single values that stand for all. `time` is Unix
    seconds or datetime64, in order across channels; without it, events are dated as they arrive.
    """

    def __init__(self, endpoint: str = "tcp://127.0.0.1:5600", *, subscribers: int = 1,
                 timeout: float = 10) -> None:
        # A private context, because only closing a context waits for the last messages to be sent.
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.XPUB)
        self._timeout, self._wanted, self._subscribers, self._sequence = timeout, subscribers, 0, 0
        timeout_ms = int(1000 * min(timeout, 2e6))
        for option, value in ((zmq.XPUB_VERBOSER, 1), (zmq.XPUB_NODROP, int(subscribers > 0)),
                              (zmq.SNDHWM, _QUEUED_BATCHES), (zmq.SNDTIMEO, timeout_ms),
                              (zmq.LINGER, timeout_ms), (zmq.IPV6, int("[" in endpoint))):
            self._socket.setsockopt(option, value)
        try:
            self._socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
        except zmq.ZMQError as error:
            self.close()
            raise KalphaError(f"cannot bind {endpoint}: {error}") from None
        self.endpoint = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)

    def __enter__(self) -> Publisher:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Deliver what is queued, for at most the time-out, and close."""
        self._socket.close()
        self._context.term()

    def send_energies(self, channel: ArrayLike, energy_ev: ArrayLike,
                      time: Optional[ArrayLike] = None) -> None:
        self._send(0, time, channel, energy_ev)

    def send_pulse_heights(self, channel: ArrayLike, height: ArrayLike, time: Optional[ArrayLike] = None, *,
                           baseline: ArrayLike = np.nan, residual: ArrayLike = np.nan,
                           phase: Optional[ArrayLike] = None) -> None:
        """The daemon calibrates these. It corrects drift by `baseline`, and cuts pile-up by that and
        `residual`. `phase` is the arrival time within a sample times the height, and is corrected for."""
        self._send(1, time, channel, height, baseline, residual, *([] if phase is None else [phase]))

    def _await_subscribers(self) -> None:
        deadline = monotonic() + self._timeout
        while self._socket.poll(0) or self._subscribers < self._wanted:
            if self._socket.poll(100):
                self._subscribers += {b"\x01": 1, b"\x00": -1}.get(self._socket.recv()[:1], 0)
            elif monotonic() > deadline:
                raise Timeout(f"{self._subscribers} of {self._wanted} daemons subscribe to {self.endpoint}; "
                              "start kalphad with that --source")

    def _send(self, kind: int, time: Optional[ArrayLike], channel: ArrayLike, *values: ArrayLike) -> None:
        fields = [("time", "<i8"), ("channel", "<u4")]
        fields += [(name, "<f4") for name in _FIELDS[kind][:len(values)]]
        layout = np.dtype(fields)
        # A masked value is NaN, which the daemon counts as invalid, not the number under the mask.
        numbers = [np.where(value.mask, np.nan, value) if isinstance(value, np.ma.MaskedArray) else value
                   for value in values]
        columns = np.broadcast_arrays(_nanoseconds(time), _channels(channel), *numbers)
        events = np.empty(columns[0].size, layout)
        for name, column in zip(dict(fields), columns):
            events[name] = column.ravel()
        for first in range(0, len(events), _BATCH):
            self._await_subscribers()
            header = _HEADER.pack(b"KAEV", 1, kind, layout.itemsize, self._sequence)
            try:
                self._socket.send(header + events[first:first + _BATCH].tobytes())
            except zmq.Again:
                raise Timeout(f"a daemon takes no more; {first} of {len(events)} events were sent") from None
            self._sequence += 1
