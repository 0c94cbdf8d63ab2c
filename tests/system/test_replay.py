"""`kalpha replay`, as a plain ZeroMQ subscriber sees it."""
import json
import resource
import shutil
import signal
import struct
import subprocess
import time

import numpy as np
import pytest
import zmq

from clients import unpack
from harness import KALPHA, PATIENCE_S, ROOT, T0, free_endpoint, free_port, kalpha, new_socket

EXAMPLES = ROOT / "proto/examples"
OFF = (EXAMPLES / "off/version1_chan1.off").read_bytes()
OFF_HEADER = OFF[:-3 * 44]


def off_record(time_ns, height):
    return struct.pack("<iiqq5f", 4, 2, 0, time_ns, 8000, 12, 0, 0, height)


@pytest.fixture
def subscribe(cleanup):
    def connect(endpoint, queue=1000):
        socket = cleanup.enter_context(new_socket(zmq.SUB))
        socket.rcvhwm, socket.reconnect_ivl = queue, 10
        socket.subscribe("")
        socket.connect(endpoint)
        return socket
    return connect


@pytest.fixture
def replay(spawn, subscribe):
    """Start a replay. Its `take(count)` gives the next events, and `end()` what it said."""
    class Replay:
        def __init__(self, *arguments, queue=1000, **options):
            endpoint = free_endpoint()
            self.process = spawn(KALPHA, "replay", "--bind", endpoint, *arguments, stderr=subprocess.PIPE,
                                 **options)
            self.socket, self.sequence = subscribe(endpoint, queue), 0

        def take(self, count):
            parts = []
            while count > 0:
                frame = self.socket.recv()
                magic, _, _, _, sequence = struct.unpack_from("<4sBBHQ", frame)
                assert (magic, sequence) == (b"KAEV", self.sequence)
                self.sequence += 1
                parts.append(unpack(frame))
                count -= len(parts[-1])
            assert count == 0
            return np.concatenate(parts)

        def end(self, status=0):
            assert self.process.wait(PATIENCE_S) == status
            return self.process.stderr.read()
    return Replay


def test_nothing_is_lost_at_full_speed(tmp_path, replay):
    count = 300_000
    (tmp_path / "a.csv").write_text("time_ns,channel,energy\n" +
                                    "".join(f"{T0 * 10**9 + i},{i % 7},{i}\n" for i in range(count)))
    running = replay(tmp_path / "a.csv", "--speed", "max", queue=1)
    events = running.take(count)
    assert np.array_equal(events["time"], T0 * 10**9 + np.arange(count))
    assert np.array_equal(events["channel"], np.arange(count) % 7)
    assert np.array_equal(events["energy"], np.arange(count))
    assert f"sent {count} events" in running.end()


def test_no_event_comes_before_its_time(tmp_path, replay):
    (tmp_path / "a.csv").write_text("time,energy\n0,1\n5,2\n")
    start = time.monotonic()
    running = replay(tmp_path / "a.csv", "--speed", 10)
    assert running.take(1)["time"] == 1  # 0 would mean the arrival time
    assert running.take(1)["time"] == 5 * 10**9
    assert time.monotonic() - start >= 0.5
    running.end()


@pytest.mark.parametrize("name, count, first, last, note", [
    ("20181205_BCDEFGHI_chan1.off", 19445, 10609.358, 5.07196, None),
    ("off_with_binary_projectors_and_basis.off", 1, 0, 0, None),
    ("20240722_run0006_chan1.off", 16406, 36313.766, 16698.914, "record 16407 is cut off")])
def test_files_that_dastard_wrote(data, replay, name, count, first, last, note):
    running = replay(data / "dastard" / name, "--speed", "max", "--state", "all")
    events = running.take(count)
    assert list(events["height"][[0, -1]]) == pytest.approx([first, last], rel=1e-6)
    assert set(events["channel"]) == {1}
    said = running.end()
    assert f"sent {count} event" in said
    assert note in said if note else "cut off" not in said


def test_more_files_than_descriptors_merge_by_time(tmp_path, replay, rng):
    times = T0 * 10**9 + np.sort(rng.permutation(2000 * 5).reshape(2000, 5))
    for channel, row in enumerate(times):
        records = b"".join(off_record(time_ns, channel) for time_ns in row)
        (tmp_path / f"r_chan{channel}.off").write_bytes(OFF_HEADER + records)
    running = replay(*tmp_path.iterdir(), "--speed", "max",
                     preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64)))
    events = running.take(times.size)
    assert np.array_equal(events["time"], np.sort(times, axis=None))
    assert np.array_equal(events["height"], events["channel"])
    running.end()


@pytest.mark.parametrize("name, whole", [
    ("a_chan4.off", OFF_HEADER + b"".join(off_record(T0 * 10**9, height) for height in (100, 200, 300))),
    ("a_chan4.csv", "time,filt_value\r\n1,100.0\r\n1,200.0\r\n1,300.0\r\n".encode("utf-16"))],
    ids=["off", "csv"])
def test_follow_waits_for_whole_records(tmp_path, replay, name, whole):
    (tmp_path / "ready.off").write_bytes(OFF)
    with open(tmp_path / name, "wb", buffering=0) as growing:
        growing.write(whole[:9])
        running = replay(tmp_path / "ready.off", tmp_path / name, "--follow")
        running.take(3)
        growing.write(whole[9:-11])
        assert list(running.take(2)["height"]) == [100, 200]
        growing.write(whole[-11:])
        assert running.take(1)[["channel", "height"]].tolist() == [(4, 300)]
    running.process.send_signal(signal.SIGINT)
    assert "stopped after 6 events" in running.end()


def test_a_pipe_is_passed_on_as_it_comes(replay):
    running = replay("-", stdin=subprocess.PIPE)
    for count in (300, 1):
        running.process.stdin.write("5898.5\n" * count)
        running.process.stdin.flush()
        assert not running.take(count)["time"].any()
    running.process.terminate()
    assert "has no times" in running.end()


def test_a_signal_ends_the_wait_for_a_subscriber(spawn):
    process = spawn(KALPHA, "replay", EXAMPLES / "table/energies.csv", "--bind", free_endpoint(),
                    stderr=subprocess.PIPE)
    assert "waiting for a subscriber" in process.stderr.readline()
    process.terminate()
    assert process.wait(PATIENCE_S) == 0


def test_a_broken_row_ends_it_after_the_rows_before(tmp_path, replay):
    (tmp_path / "a.csv").write_text("time,channel,energy\n100,1,1\n101,2,2\n90,1,3\n103,1,x\n104,1,5\n")
    running = replay(tmp_path / "a.csv", "--speed", "max", "--channels", 1)
    assert list(running.take(2)["energy"]) == [1, 3]
    said = running.end(status=1)
    assert "a.csv:4: time runs back by 10 s" in said and 'a.csv:5: energy: "x" is not a number' in said


@pytest.mark.parametrize("arguments, message", [
    (["table/histogram.csv"], "a histogram has no events"),
    (["table/energies.csv", "absent.csv"], "absent.csv: No such file"),
    (["table/energies.csv", "--channels", 9], "no events on those channels"),
    (["off/version2_chan2.off", "--height", "pulse_rms"], "no pulse_rms")])
def test_refusals_come_before_any_wait(arguments, message):
    assert message in kalpha("replay", *arguments, "--bind", free_endpoint(), cwd=EXAMPLES, status=1).stderr


def test_as_dastard_with_names_and_states(tmp_path, spawn, subscribe):
    for channel in (30, 7):
        records = (off_record((T0 + second) * 10**9 + channel, channel + second) for second in range(4))
        (tmp_path / f"run_chan{channel}.off").write_bytes(OFF_HEADER + b"".join(records))
    shutil.copy(EXAMPLES / "states/run_experiment_state.txt", tmp_path)
    base = free_port(5)
    status = subscribe(f"tcp://127.0.0.1:{base + 1}")
    process = spawn(KALPHA, "replay", "--dastard", f"127.0.0.1:{base}", *tmp_path.iterdir(), "--speed", "max")
    status.recv_multipart()
    summaries = subscribe(f"tcp://127.0.0.1:{base + 4}")
    for second in range(4):
        for index, channel in enumerate((7, 30)):
            header, coefficients = summaries.recv_multipart()
            fields = struct.unpack("<HHIIfffffqq", header)
            assert fields[:5] + fields[8:10] == (index, 0, 2, 4, 8000, 12, (T0 + second) * 10**9 + channel)
            assert np.frombuffer(coefficients)[2] == channel + second
    news = []
    while not any(tag == "WRITING" and body["ExperimentStateLabel"] == "STOP" for tag, body in news):
        tag, body = status.recv_multipart()
        news.append((tag.decode(), json.loads(body)))
    assert ("CHANNELNAMES", ["chan7", "chan30"]) in news
    assert [body for tag, body in news if tag == "STATELABEL"] == ["A"]
    assert [body["ExperimentStateLabel"] for tag, body in news if tag == "WRITING"][-3:] == \
        ["START", "A", "STOP"]
    assert process.wait(PATIENCE_S) == 0


def test_dastard_has_no_energies():
    done = kalpha("replay", EXAMPLES / "table/energies.csv", f"--dastard={free_port(5)}", status=1)
    assert "not energies" in done.stderr


def test_the_daemon_gives_the_same_as_fit(data, start_daemon):
    endpoint, path = free_endpoint(), data / "real/mn_cu_energies.csv"
    daemon = start_daemon("--source", endpoint, "--window", 3600)
    kalpha("replay", path, "--bind", endpoint, "--speed", "max")
    daemon.wait_status(lambda status: status["events_received"] == 8957)
    [live], offline = daemon.command("refit")["results"], json.loads(kalpha("fit", path, "--json").stdout)
    assert (live["channel"], live["counts"]) == (4102, 1239)
    assert live["fwhm_ev"] == pytest.approx(offline["fwhm_ev"], abs=1e-3)


@pytest.mark.parametrize("height, low, high", [("filt_value", 2.8, 3.3), ("pulse_rms", 4.0, 4.7)])
def test_the_daemon_calibrates_a_replayed_dastard(data, start_daemon, height, low, high):
    address = f"127.0.0.1:{free_port(5)}"
    daemon = start_daemon("--dastard", address, "--window", 3600, "--interval", 0.1)
    kalpha("replay", data / "real/mn_cu_raw.csv", "--dastard", address, "--speed", "max", "--height", height)
    daemon.wait_status(lambda status: status["events_received"] == 9540)
    result = daemon.wait_result(4102, lambda r: r["counts"] >= 1200 and low < (r["fwhm_ev"] or 0) < high)
    assert result["height"] == height
