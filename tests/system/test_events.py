"""Events in: the formats, bad input, and the clock."""
import json
import signal
import struct

import numpy as np
import pytest
import zmq

from harness import ENERGY, T0, Publisher, check_message, free_endpoint, mn_photons, pack, records, wait_for

pytestmark = pytest.mark.threaded


def in_line(count, start_s=T0, span_s=100, channel=1):
    return records(np.linspace(start_s, start_s + span_s, count), channel, 5899.0)


def counts(daemon, **keys):
    return {r["channel"]: r["counts"] for r in daemon.command("refit", **keys)["results"]}


def fates(status):
    assert sum(status["events"].values()) == status["events_received"]
    return {fate: count for fate, count in status["events"].items() if count}


def test_json_and_binary_events_count_alike(start_daemon, rng):
    daemon = start_daemon()
    events = records(T0 + np.arange(2000) / 20, 4294967295, mn_photons(rng, 2000, 3))
    listed = [{"channel": 0, "energy": float(e["energy"]), "time": e["time"] / 1e9} for e in events]
    check_message("events", listed)
    daemon.feed(events)
    daemon.publisher.send_raw(json.dumps(listed[0]).encode())
    daemon.publisher.send_raw(json.dumps(listed[1:]).encode())
    daemon.wait_status(lambda status: status["events_received"] == 4000)
    first, last = daemon.command("refit")["results"]
    assert (first.pop("channel"), last.pop("channel")) == (0, 4294967295)
    assert first == last and first["status"] == "ok"


def test_events_without_a_time_take_their_arrival(start_daemon):
    daemon = start_daemon()
    before = daemon.command("status")["time"]
    daemon.publisher.send_raw(b'{"channel": 2, "energy": 5899}')
    daemon.publisher.sent = 1
    after = daemon.feed(records(0, 2, [5899.0] * 3))["time"]
    result, = daemon.command("refit")["results"]
    assert result["counts"] == 4 and before <= result["start_time"] <= result["end_time"] <= after


def test_longer_records_are_read(start_daemon):
    daemon = start_daemon()
    body = b"".join(record.tobytes() + b"\xff" * 8 for record in in_line(5))
    daemon.publisher.send_raw(struct.pack("<4sBBHQ", b"KAEV", 1, 0, 24, 0) + body)
    status = daemon.wait_status(lambda status: status["events_received"] and status["settled"])
    assert fates(status) == {"binned": 5}


BAD_MESSAGES = [
    ([b""], "JSON"), ([b"KAEV\x01"], "cut off"), ([b"\xff\xfe junk"], "UTF-8"), ([b"42"], "object"),
    ([b'{"channel": 1, "energy": 5899'], "JSON"), ([b'{"channel": 1, "energy": NaN}'], "JSON"),
    ([b"[" * 100000], "nested"), ([b"topic", b"{}"], "2 frames"),
    ([struct.pack("<4sBBHQ", b"KAEV", 2, 0, 16, 99)], "version 2"),
    ([struct.pack("<4sBBHQ", b"KAEV", 1, 7, 16, 99)], "kind 7"),
    ([struct.pack("<4sBBHQ", b"KAEV", 1, 0, 0, 99)], "records of 0 bytes"),
    ([pack(np.zeros(1 << 20, ENERGY), 99)], "limit"),
]


def test_bad_messages_are_counted_and_named_and_harm_nothing(start_daemon):
    daemon = start_daemon()
    for number, (frames, cause) in enumerate(BAD_MESSAGES, 1):
        daemon.publisher.send_raw(*frames)
        status = daemon.feed(in_line(10, T0 + number, 0.5))
        assert status["bad_messages"] == number and cause in status["sources"][0]["last_error"]
    assert status["lost_messages"] == 0
    assert counts(daemon) == {1: 10 * len(BAD_MESSAGES)}


def test_a_flood_of_bad_messages_is_logged_at_a_bounded_rate(start_daemon):
    daemon = start_daemon()
    for _ in range(5000):
        daemon.publisher.send_raw(b"junk")
    daemon.wait_status(lambda status: status["bad_messages"] == 5000)
    assert 1 <= daemon.log.count("neither KAEV nor JSON") <= 15


def test_a_cut_off_message_keeps_its_whole_records(start_daemon):
    daemon = start_daemon()
    daemon.publisher.send_raw(pack(in_line(10), 0)[:-3])
    status = daemon.wait_status(lambda status: status["bad_messages"] and status["settled"])
    assert fates(status) == {"binned": 9}


def test_bad_events_harm_no_others_in_their_message(start_daemon):
    daemon = start_daemon("--max-channels", 2)
    daemon.publisher.send_raw(json.dumps([
        {"channel": 1, "energy": 5899, "time": T0}, {"channel": -1, "energy": 5899},
        {"channel": 1.5, "energy": 1},
        {"Channel": 1, "energy": 5899}, {"channel": 1, "energy": "5899"}, {"channel": 1, "energy": 1e300}, 7,
        {"channel": 1, "energy": 5899, "time": "noon"}]).encode())
    daemon.publisher.sent = 8
    status = daemon.feed(records(T0, [1, 1, 1, 2, 3, 1], [np.nan, np.inf, 100, 5899, 5899, 5899]))
    assert fates(status) == {"binned": 3, "invalid": 9, "out_of_range": 1, "over_limit": 1}
    assert counts(daemon) == {1: 2, 2: 1}
    wait_for(lambda: "channel 3: past --max-channels" in daemon.log)


def test_the_memory_limit_refuses_further_channels(start_daemon):
    status = start_daemon("--memory-limit", 1).feed(records(T0, np.arange(100), 5899.0))
    assert 10 <= status["channels"] <= 20 and status["events"]["over_limit"] == 100 - status["channels"]


def test_gaps_in_the_sequence_count_as_lost(start_daemon):
    daemon = start_daemon()
    for step, sequence in enumerate([5, 6, 10, 0, 1]):
        daemon.publisher.send_raw(pack(in_line(1, T0 + step), sequence))
    assert daemon.wait_status(lambda status: status["events_received"] == 5)["lost_messages"] == 3


def test_what_a_stalled_daemon_misses_is_reported(start_daemon):
    daemon = start_daemon()
    daemon.feed(in_line(1))
    batch = records(T0, 1, np.full(4096, 5899.0))
    daemon.publisher.socket.setsockopt(zmq.XPUB_NODROP, 0)
    daemon.process.send_signal(signal.SIGSTOP)
    for _ in range(3000):
        daemon.publisher.send(batch)
    daemon.process.send_signal(signal.SIGCONT)

    def adds_up(status):
        if status["events_received"] // 4096 + status["lost_messages"] == daemon.publisher.sequence - 1:
            return True
        if status["events_received"] == seen.get("events"):
            daemon.publisher.send(batch)  # only a later message shows a gap
        seen["events"] = status["events_received"]

    seen = {}
    assert daemon.wait_status(adds_up)["lost_messages"] > 0


@pytest.mark.parametrize("wild_s", [T0 + 650, T0 + 1e6, 9.2e9, 1, -5])
def test_one_wild_timestamp_empties_no_window(start_daemon, wild_s):
    daemon = start_daemon()
    daemon.feed(np.concatenate([in_line(500), in_line(1, wild_s)]))
    assert counts(daemon) == {1: 500}
    status = daemon.feed(in_line(100, T0 + 100, 10))
    assert counts(daemon) == {1: 600} and status["clock_steps"] == 0
    assert fates(status) == {"binned": 600, "too_old" if wild_s == 1 else "wild_time": 1}


@pytest.mark.parametrize("step_s", [-1e6, -100, 5000, 1e8])
def test_a_clock_that_steps_and_stays_opens_a_new_window(start_daemon, step_s):
    daemon = start_daemon()
    daemon.feed(in_line(500))
    status = daemon.feed(in_line(200, T0 + 100 + step_s, 50))
    assert status["clock_steps"] == 1 and fates(status) == {"binned": 700}
    assert counts(daemon) == counts(daemon, bin_width=0.3) == {1: 200}
    wait_for(lambda: "new window" in daemon.log)


def test_a_wild_first_timestamp_loses_nothing_after_it(start_daemon):
    daemon = start_daemon()
    daemon.feed(np.concatenate([in_line(1, T0 + 1e9), in_line(300)]))
    assert counts(daemon) == {1: 300}


def test_disorder_inside_the_window_is_no_step(start_daemon, rng):
    daemon = start_daemon()
    shuffled = rng.permutation(in_line(5000, span_s=25))
    status = \
        daemon.feed(np.concatenate([shuffled, in_line(300, span_s=400, channel=2), in_line(300, channel=3)]))
    assert status["clock_steps"] == 0 and counts(daemon) == {1: 5000, 2: 300, 3: 300}


def test_the_window_equals_a_recount_however_events_are_batched(start_daemon, rng):
    count = 300000
    times_s = T0 + np.cumsum(rng.exponential(1500 / count, count)) - rng.uniform(0, 3, count)
    events = records(times_s, rng.integers(0, 40, count) << 26, mn_photons(rng, count, 2.5))
    events["energy"][rng.random(count) < 0.001] = np.nan
    slices = events["time"] // 10**10
    kept = events[(slices > slices[np.isfinite(events["energy"])].max() - 60) &
                  (events["energy"] >= 5860) & (events["energy"] < 5930)]
    for batch in (100, count):
        daemon = start_daemon()
        fates(daemon.feed(events, batch))
        assert counts(daemon) == dict(zip(*np.unique(kept["channel"], return_counts=True)))


def test_old_counts_leave_the_window_of_a_silent_channel(start_daemon):
    daemon = start_daemon("--window", 60, "--interval", 0.05)
    daemon.feed(in_line(200, span_s=10, channel=1))
    daemon.wait_result(1, lambda result: result["counts"] == 200)
    daemon.feed(records(T0 + 10 + np.arange(1000) / 10, 2, 5899.0))
    daemon.wait_result(1, lambda result: result["counts"] == 0)
    assert counts(daemon) == {1: 0, 2: 600}


def test_sources_may_start_later_stop_and_restart(start_daemon, cleanup):
    first, second = free_endpoint(), free_endpoint()
    daemon = start_daemon("--source", first, "--source", second, "--stale-after", 0.3, "--interval", 0.05)
    assert [source["state"] for source in daemon.command("status")["sources"]] == ["waiting"] * 2
    received = 0
    for endpoint, channel, start_s, total in [(first, 1, T0, 150), (second, 2, T0 - 1e6, 150),
                                              (first, 1, T0 + 101, 300)]:
        publisher = Publisher(endpoint)
        cleanup.callback(publisher.close)
        publisher.send(in_line(150, start_s, channel=channel))
        received += 150
        daemon.wait_status(lambda status: status["events_received"] == received)
        publisher.close()
        daemon.wait_result(channel, lambda result: result["stale"] and result["counts"] == total)
    assert counts(daemon) == {1: 300, 2: 150}


def test_two_shares_give_what_one_daemon_gives(start_daemon, cleanup, rng):
    publisher = Publisher(subscribers=3)
    cleanup.callback(publisher.close)
    daemons = [start_daemon("--source", publisher.endpoint, *share)
               for share in ([], ["--channels", "0-6"], ["--channels", "7-99"])]
    publisher.send(records(T0 + np.arange(60000) / 80, rng.integers(0, 16, 60000),
                           mn_photons(rng, 60000, 2.5)))
    statuses = [daemon.wait_status(lambda status: status["events_received"] == 60000) for daemon in daemons]
    whole, low, high = (daemon.command("refit")["results"] for daemon in daemons)
    for result in whole + low + high:
        del result["stale"]
    assert len(whole) == 16 and low + high == whole
    assert sum(status["events"]["other_share"] for status in statuses) == 60000
