from __future__ import annotations

import contextlib
import datetime
import math
import operator
import os
from typing import Any, Generator, Iterable, Iterator, Optional, Sequence, SupportsIndex, Union, cast

from . import _keys
from ._errors import CommandError
from ._messages import Message, Result, Update, scan_rows
from ._peer import MAX_REQUEST_BYTES, Peer, encode, exchange
from ._updates import follow

Channels = Union[SupportsIndex, str, Iterable[Union[SupportsIndex, str]], None]
Time = Union[float, datetime.datetime, None]

_MOST_TOPICS = 100  # more channels than this are cheaper to pick out here than to subscribe to one by one


def _named(name: str, overview: list[Message]) -> list[int]:
    """Case counts only if some name matches with it."""
    found = [row["channel"] for row in overview if row["name"] == name] or \
        [row["channel"] for row in overview if row["name"] and row["name"].lower() == name.lower()]
    if not found:
        raise CommandError("unknown_channel", f"no channel is named {name!r}")
    return found


def _for_each(given: Any, count: int, name: str, shared: bool) -> list[Any]:
    values = [given] if given is None or isinstance(given, (str, os.PathLike)) else list(given)
    if len(values) != count and not (len(values) == 1 and (shared or given is None)):
        raise ValueError(f"{name}: {len(values)} given for {count} daemons")
    return values * (count // len(values))


def _merged(replies: Iterable[Message], key: str, order: str) -> list[Any]:
    rows = [row for reply in replies for row in reply[key]]
    return sorted(rows, key=lambda row: math.inf if row.get(order) is None else row[order])


class Client:
    """One kalphad, or several that each hold a share of the channels. Use it from one thread at a time.

    `commands` is an endpoint, a host, or a list of them; by default $KALPHA_DAEMON, or this machine.
    `updates` is needed only if they are not where the daemon says, as behind a tunnel. For CURVE, give the
    daemon's `server_key` (a .pub file or the key itself; one for all daemons or one for each) and your own
    `key` file.

    A refusal raises CommandError, and silence for `timeout` seconds raises Timeout; the client works again
    as soon as the daemon does. `channels` is a number, a name or any iterable of them, and None means all.
    Times are Unix seconds or datetimes. `**options` are the FitOptions.
    """

    def __init__(self, commands: Union[str, Sequence[str], None] = None,
                 updates: Union[str, Sequence[str], None] = None, *, timeout: float = 10,
                 server_key: Union[_keys.KeySource, Sequence[_keys.KeySource], None] = None,
                 key: Optional[_keys.KeySource] = None) -> None:
        if commands is None:
            named = os.environ.get("KALPHA_DAEMON", "").replace(",", " ").split()
            commands = named or "127.0.0.1"
            if named:
                server_key = server_key or os.environ.get("KALPHA_SERVER_KEY") or None
                key = key or os.environ.get("KALPHA_KEY") or None
        endpoints = [commands] if isinstance(commands, str) else list(commands)
        if not endpoints or len(set(endpoints)) < len(endpoints):
            raise ValueError("commands: name each daemon once")
        if (server_key is None) != (key is None):
            raise ValueError("server_key and key go together")
        self.timeout = timeout
        servers = _for_each(server_key, len(endpoints), "server_key", shared=True)
        curves = [None if key is None else (_keys.public_key(one), *_keys.key_pair(key)) for one in servers]
        tunnels = _for_each(updates, len(endpoints), "updates", shared=False)
        self._peers = [Peer(*settings) for settings in zip(endpoints, tunnels, curves)]

    def __enter__(self) -> Client:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        for peer in self._peers:
            peer.close()

    def request(self, cmd: str, **keys: Any) -> list[Message]:
        """Send any command, as it is, to every daemon, and return their replies."""
        return exchange([(peer, {"cmd": cmd, **keys}) for peer in self._peers], self.timeout)

    def _ask_peer(self, peer: Peer, request: Message) -> Message:
        return exchange([(peer, request)], self.timeout)[0]

    def _check_all_answer(self) -> None:
        """A change goes to several daemons only once all are known to be there."""
        if len(self._peers) > 1:
            self.request("status")

    def _change(self, cmd: str, **keys: Any) -> list[Message]:
        self._check_all_answer()
        return self.request(cmd, **keys)

    def _listed(self, channels: Channels) -> Optional[list[int]]:
        if channels is None:
            return None
        single = isinstance(channels, str) or not isinstance(channels, Iterable) or \
            getattr(channels, "shape", None) == ()
        given = list(cast(Any, [channels] if single else channels))
        overview = self.overview() if any(isinstance(one, str) for one in given) else []
        return [number for one in given
                for number in (_named(one, overview) if isinstance(one, str) else [operator.index(one)])]

    def _shares(self, channels: list[int]) -> list[list[int]]:
        if len(self._peers) == 1 or not channels:
            return [channels] * len(self._peers)
        held = [set(reply["channels"]["channel"]) for reply in self.request("overview")]
        if missing := set(channels).difference(*held):
            raise CommandError("unknown_channel", f"there is no channel {min(missing)}")
        return [[channel for channel in channels if channel in own] for own in held]

    def _holders(self, channels: Channels) -> list[tuple[Peer, Optional[list[int]]]]:
        listed = self._listed(channels)
        if listed is None:
            return [(peer, None) for peer in self._peers]
        return [(peer, share) for peer, share in zip(self._peers, self._shares(listed)) if share]

    def _ask(self, cmd: str, channels: Channels, **keys: Any) -> list[Message]:
        if channels is None:
            return self._change(cmd, **keys) if cmd in ("reset", "calibrate") else self.request(cmd, **keys)
        requests = [(peer, {"cmd": cmd, "channels": own, **keys}) for peer, own in self._holders(channels)]
        return exchange(requests, self.timeout)

    def _ask_one(self, cmd: str, channels: Channels, **keys: Any) -> Message:
        holders = self._holders(channels)
        if len(holders) != 1:
            raise ValueError(f"{len(holders)} daemons hold these channels, and a sum comes from one")
        peer, share = holders[0]
        if cmd in ("histogram", "pulses", "filter") and share and len(share) == 1:
            return self._ask_peer(peer, {"cmd": cmd, "channel": share[0], **keys})
        return self._ask_peer(peer, {"cmd": cmd, "channels": share, **keys})

    def status(self, daemon: int = 0) -> Message:
        """One daemon's sources, counters and settings."""
        return self._ask_peer(self._peers[daemon], {"cmd": "status"})

    def array(self, daemon: int = 0) -> Message:
        """One daemon's median, quartiles and yield, and the fit of its channels' sum."""
        return cast(Message, self._ask_peer(self._peers[daemon], {"cmd": "overview"})["array"])

    def overview(self) -> list[Message]:
        """A short record for each channel, with its name and its place in the array."""
        tables = [reply["channels"] for reply in self.request("overview")]
        rows = [dict(zip(table, values)) for table in tables for values in zip(*table.values())]
        return sorted(rows, key=operator.itemgetter("channel"))

    def column(self, column: int) -> list[int]:
        """The channels of a readout column."""
        return [row["channel"] for row in self.overview() if row["column"] == column]

    def get(self, channels: Channels = None, *, line: Optional[str] = None) -> list[Result]:
        """The latest results."""
        return _merged(self._ask("get", channels, line=line), "results", "channel")

    def refit(self, channels: Channels = None, *, window_s: Optional[float] = None, start_time: Time = None,
              end_time: Time = None, sum: bool = False, compare: bool = False,
              **options: Any) -> list[Result]:
        """Fit now: each channel or their `sum`, and with `compare` by every method."""
        options.update(window_s=window_s, start_time=start_time, end_time=end_time, compare=compare or None)
        if sum:
            return _merged([self._ask_one("refit", channels, sum=True, **options)], "results", "channel")
        return _merged(self._ask("refit", channels, **options), "results", "channel")

    def histogram(self, channels: Channels, *, window_s: Optional[float] = None, start_time: Time = None,
                  end_time: Time = None, **options: Any) -> Message:
        """`energy_ev` (the bins' centres), `counts`, `model` and `result`, of a channel or of a sum."""
        options.update(window_s=window_s, start_time=start_time, end_time=end_time)
        reply = self._ask_one("histogram", channels, **options)
        low, width = reply["low_ev"], reply["bin_width_ev"]
        reply["energy_ev"] = [low + (i + 0.5) * width for i in range(len(reply["counts"]))]
        return reply

    def pulses(self, channel: Union[SupportsIndex, str], *, limit: Optional[int] = None,
               window_s: Optional[float] = None, start_time: Time = None, end_time: Time = None) -> Message:
        """A channel's kept pulses, or the newest `limit`, as lists of equal length: `time`, `height_raw`,
        `height_corrected`, `baseline`, `residual`, `phase`, `energy_ev` and `cut`."""
        return self._ask_one("pulses", [channel], limit=limit, window_s=window_s,
                             start_time=start_time, end_time=end_time)

    def filter(self, channel: Union[SupportsIndex, str]) -> Message:
        """A channel's own filter: `average_pulse`, `noise_psd` at `frequency_hz`, `predicted_fwhm_ev`."""
        return self._ask_one("filter", [channel])

    def report(self, *, window_s: Optional[float] = None, start_time: Time = None, end_time: Time = None,
               daemon: int = 0) -> str:
        """One daemon's run, or a span of it, written up as a self-contained HTML page."""
        request = {"cmd": "report", "window_s": window_s, "start_time": start_time, "end_time": end_time}
        return str(self._ask_peer(self._peers[daemon], request)["html"])

    def compare(self, mark: Optional[str] = None, *, time: Time = None, span_s: Optional[float] = None,
                channels: Channels = None, by_label: bool = False, **options: Any) -> Message:
        """The steps before and after a mark, by default the last: each channel's `results`, and from one
        daemon their `sum`. Each has the daemon's `verdict`, or the `reason` for none."""
        replies = self._ask("compare", channels, mark=mark, time=time, span_s=span_s,
                            by_label=by_label or None, **options)
        first = replies[0] if replies else {}
        return {**{key: first.get(key) for key in ("time", "mark", "before_label", "threshold")},
                "results": _merged(replies, "results", "channel"),
                "sum": first["sum"] if len(replies) == 1 else None}

    def scan(self, channels: Channels = None, *, start_time: Time = None, end_time: Time = None,
             by_label: bool = False, precision_ev: Optional[float] = None, results: bool = True) -> Message:
        """Every channel at every step. `steps`, `best`, `best_columns` and `best_array` are the daemon's, and
        `results` has a flat row for each channel and step. Several daemons each give their own steps and
        columns, marked with `daemon`, and no `best_array`."""
        replies = self._ask("scan", channels, start_time=start_time, end_time=end_time, by_label=by_label,
                            precision_ev=precision_ev, results=results)
        for (peer, _), reply in zip(self._holders(channels), replies) if len(replies) > 1 else ():
            for row in reply["steps"] + reply["best_columns"]:
                row["daemon"] = peer.commands
        return {"steps": _merged(replies, "steps", "start_time"),
                "results": [row for reply in replies for row in scan_rows(reply)],
                "best": _merged(replies, "best", "channel"),
                "best_columns": _merged(replies, "best_columns", "column"),
                "best_array": replies[0]["best_array"] if len(replies) == 1 else None,
                "thinned": any(reply["thinned"] for reply in replies)}

    def history(self, channels: Channels = None, *, start_time: Time = None, end_time: Time = None,
                limit: Optional[int] = None, line: Optional[str] = None) -> Message:
        """The lists `results`, `array` and `marks` in order of time, and whether they were `thinned`."""
        replies = self.request("history", channels=self._listed(channels), start_time=start_time,
                               end_time=end_time, limit=limit, line=line)
        for peer, reply in zip(self._peers, replies if len(replies) > 1 else ()):
            for row in reply["array"] + reply["marks"]:
                row["daemon"] = peer.commands
        lists = {key: _merged(replies, key, "time") for key in ("results", "array", "marks")}
        return {**lists, "thinned": any(reply["thinned"] for reply in replies)}

    def mark(self, text: str, time: Time = None) -> Message:
        """Put a note on the timeline. The mark's `time` is the event clock unless one is given."""
        marks: list[Message] = [reply["mark"] for reply in self._change("mark", text=text, time=time)]
        return max(marks, key=operator.itemgetter("time"))

    def alerts(self, *, recent: bool = False) -> list[Message]:
        """The active alerts, followed if `recent` by those that have cleared."""
        replies = self.request("alerts")
        cleared = _merged(replies, "recent", "time") if recent else []
        return _merged(replies, "active", "raised_time") + cleared

    def reset(self, channels: Channels = None, *, forget: bool = False) -> int:
        """Empty windows, and return how many. With `forget`, the channels go until their next event."""
        return sum(reply["channels"] for reply in self._ask("reset", channels, forget=forget))

    def configure(self, *, disable: Channels = None, enable: Channels = None, **settings: Any) -> Message:
        """Change settings on every daemon. Returns the first one's, with the `disabled` of all."""
        off, on = (self._shares(self._listed(channels) or []) for channels in (disable, enable))
        self._check_all_answer()
        requests = [{"cmd": "configure", "disable": own_off or None, "enable": own_on or None, **settings}
                    for own_off, own_on in zip(off, on)]
        replies = exchange(list(zip(self._peers, requests)), self.timeout)
        disabled = sorted({channel for reply in replies for channel in reply["settings"]["disabled"]})
        return {**replies[0]["settings"], "disabled": disabled}

    def calibrate(self, channels: Channels = None, *, relearn: bool = False,
                  points: Optional[Iterable[tuple[float, float]]] = None) -> list[Message]:
        """The calibrations, once forgotten if `relearn`, or set from (height, eV) `points`."""
        if points is not None and channels is None:
            raise ValueError("points need the channels that they are for")
        replies = self._ask("calibrate", channels, relearn=relearn or None,
                            points=None if points is None else list(points))
        return _merged(replies, "calibrations", "channel")

    def load_calibrations(self, calibrations: Iterable[Message]) -> list[Message]:
        """Load what `calibrate` returned earlier. Channels that had no calibration then are left alone."""
        batches: list[list[Message]] = []
        size = MAX_REQUEST_BYTES
        for calibration in calibrations:
            if calibration.get("state") == "none":
                continue
            if size > MAX_REQUEST_BYTES // 2:
                batches.append([])
                size = 0
            batches[-1].append(calibration)
            size += len(encode(calibration))
        replies = [reply for batch in batches for reply in self._change("calibrate", calibrations=batch)]
        return _merged(replies, "calibrations", "channel")

    def _updates_endpoint(self, daemon: int) -> str:
        peer = self._peers[daemon]
        if peer.updates:
            return peer.updates
        # The daemon names an address of its own machine, so only the port is of use.
        bound: str = self.status(daemon)["endpoints"]["updates"]
        if bound.startswith("tcp://") and peer.commands.startswith("tcp://"):
            return f"{peer.commands.rpartition(':')[0]}:{bound.rpartition(':')[2]}"
        return bound

    def updates(self, topics: Union[str, Iterable[str]] = ("resolution/", "line/", "array/", "alert/"), *,
                seconds: Optional[float] = None) -> Generator[Update, None, None]:
        """The updates whose topics start with any of `topics`, for ever or for `seconds`.

        They start with what `get` has, and so again after a restart. Raises Timeout if a daemon falls silent.
        """
        prefixes = (topics,) if isinstance(topics, str) else tuple(topics)

        def latest() -> Iterator[Update]:
            replies = self.request("get")
            results = _merged(replies, "results", "channel")
            now = [Update(f"resolution/{result['channel']}/", result) for result in results]
            now += [Update("array/", reply["array"]) for reply in replies if reply["results"]]
            return (update for update in now if update.topic.startswith(prefixes))

        sources = [(peer, self._updates_endpoint(daemon)) for daemon, peer in enumerate(self._peers)]
        return follow(sources, prefixes, latest, self.timeout, seconds)

    def results(self, channels: Channels = None, *,
                seconds: Optional[float] = None) -> Generator[Result, None, None]:
        """As `updates`, for the results alone. The channels need not exist yet."""
        wanted = set(self._listed(channels) or ())
        few = channels is not None and len(wanted) <= _MOST_TOPICS
        topics = [f"resolution/{channel}/" for channel in wanted] if few else ["resolution/"]
        with contextlib.closing(self.updates(topics, seconds=seconds)) as updates:
            for update in updates:
                if channels is None or update.body["channel"] in wanted:
                    yield cast(Result, update.body)
