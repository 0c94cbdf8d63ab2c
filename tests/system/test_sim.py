"""The simulator: what it sends, and that the daemon finds its truth."""
import json
import socket
import struct
import subprocess

import numpy as np
import pytest
import zmq

from clients import csv_rows
from harness import (ENERGY, KALPHA, PATIENCE_S, T0, Publisher, free_endpoint, free_port, kalpha, new_socket,
                     parse, wait_for)


def subscribe(cleanup, endpoint):
    subscriber = cleanup.enter_context(new_socket(zmq.SUB))
    subscriber.subscribe(b"")
    subscriber.connect(endpoint)
    return subscriber


def simulate(*flags):
    """Run to the end, and return how many events were sent."""
    return int(kalpha("sim", "--speed", "max", *flags).stderr.split()[-2])


def native_events(cleanup, *flags):
    subscriber = subscribe(cleanup, endpoint := free_endpoint())
    sent, batches = simulate("--bind", endpoint, "--start", T0, *flags), []
    while sum(map(len, batches)) < sent:
        message = subscriber.recv()
        assert struct.unpack_from("<Q", message, 8) == (len(batches),)
        batches.append(np.frombuffer(message, ENERGY, offset=16))
    return np.concatenate(batches)


def test_the_seed_alone_decides_the_events(cleanup):
    flags = "--channels", 8, "--seconds", 20, "--prefill", 10
    events = native_events(cleanup, *flags)
    assert np.array_equal(events, native_events(cleanup, *flags, "--speed", 100))
    assert not np.array_equal(events[:100], native_events(cleanup, *flags, "--seed", 2)[:100])
    assert np.all(np.diff(events["time"]) >= 0)
    assert events["time"][[0, -1]] / 1e9 - T0 == pytest.approx([-10, 20], abs=0.1)


def test_the_spectrum_has_its_lines_and_background(cleanup):
    energies = native_events(cleanup, "--channels", 2, "--uniform", "--rate", 500, "--seconds", 50)["energy"]
    alpha, beta, background = (np.sum(abs(energies - centre) < 50) for centre in (5895, 6490, 3000))
    assert len(energies) == pytest.approx(50000, rel=0.02)
    assert beta / alpha == pytest.approx(0.135, abs=0.01) and background > 10


def check_against_truth(daemon, truth_file, sent):
    status = daemon.wait_status(lambda status: status["events_received"] >= sent)
    assert (status["events_received"], status["lost_messages"], status["bad_messages"]) == (sent, 0, 0)
    truth = {int(row["channel"]): row for row in csv_rows(truth_file.read_text())}
    working = [channel for channel, row in truth.items() if row["fwhm_ev"]]
    assert {row["kind"] for row in truth.values()} == {"good", "outlier", "dead", "noisy"}

    def fitted():
        results = {result["channel"]: result for result in daemon.command("refit")["results"]}
        return all(results[channel]["fwhm_ev"] for channel in working) and results
    results = wait_for(fitted)
    assert set(results) == set(truth)
    assert all(results[channel]["fwhm_ev"] is None for channel in set(truth) - set(working))
    pulls = [(result["fwhm_ev"] - float(truth[channel]["fwhm_ev"])) / result["fwhm_err_ev"]
             for channel, result in results.items() if channel in working]
    assert abs(np.mean(pulls)) < 0.5 and 0.7 < np.std(pulls) < 1.4
    return truth


@pytest.mark.parametrize("flags", [[], ["--pulse-heights"]], ids=["energies", "heights"])
def test_the_daemon_finds_the_truth_of_a_native_stream(start_daemon, tmp_path, flags):
    daemon = start_daemon("--source", endpoint := free_endpoint(), "--interval", 0.1)
    sent = simulate("--bind", endpoint, "--channels", 80, "--seconds", 60, "--truth", tmp_path / "truth.csv",
                    *flags)
    check_against_truth(daemon, tmp_path / "truth.csv", sent)


@pytest.mark.parametrize("flags", [["--copper"], ["--time-division", "--no-projectors"]],
                         ids=lambda flags: flags[0])
def test_the_daemon_finds_the_truth_of_a_dastard(start_daemon, tmp_path, flags):
    daemon = start_daemon("--dastard", address := f"127.0.0.1:{free_port(5)}", "--interval", 0.1)
    sent = simulate("--dastard", address, "--channels", 80, "--first-channel", 101, "--seconds", 60,
                    "--truth", tmp_path / "truth.csv", *flags)
    truth = check_against_truth(daemon, tmp_path / "truth.csv", sent)
    table = daemon.command("overview")["channels"]
    for key in "column", "row", "x", "y":
        assert table[key] == [int(truth[channel][key]) for channel in table["channel"]]


def test_the_three_ports_are_those_of_dastard(cleanup, spawn):
    base = free_port(5)
    sim = spawn(KALPHA, "sim", f"--dastard=127.0.0.1:{base}", "--channels", 4, "--column-size", 2,
                "--time-division", stderr=subprocess.PIPE)
    status, summaries = (subscribe(cleanup, f"tcp://127.0.0.1:{base + offset}") for offset in (1, 4))
    header, coefficients = summaries.recv_multipart()
    assert len(header) == 48 and struct.unpack_from("<HH", header)[0] % 2 == 1 and len(coefficients) == 24
    heard = {}

    def hear(*tags):
        while not set(tags) <= set(heard):
            tag, body = status.recv_multipart()
            heard[tag.decode()] = parse(body)
    hear("ALIVE", "TRIGGERRATE")
    control = cleanup.enter_context(socket.create_connection(("127.0.0.1", base), PATIENCE_S))
    replies = cleanup.enter_context(control.makefile())
    for number, method in enumerate(("Stop", "SendAllStatus")):
        for byte in json.dumps({"method": f"SourceControl.{method}", "params": ["x"], "id": number}).encode():
            control.sendall(bytes([byte]))
        reply = parse(replies.readline())
        assert reply["id"] == number and (reply["error"] is None) == (method == "SendAllStatus")
    hear("CHANNELNAMES", "STATUS", "TESMAP", "WRITING")
    assert heard["WRITING"]["ExperimentStateLabel"] == "START" and "STATELABEL" not in heard
    assert heard["CHANNELNAMES"][:4] == ["err1", "chan1", "err2", "chan2"]
    assert heard["STATUS"]["ChanGroups"] == [{"Firstchan": 1, "Nchan": 2}, {"Firstchan": 3, "Nchan": 2}]
    assert len({(pixel["X"], pixel["Y"]) for pixel in heard["TESMAP"]["Pixels"]}) == 4
    assert heard["TRIGGERRATE"]["CountsSeen"][::2] == [0] * 4
    sim.terminate()
    assert sim.wait(PATIENCE_S) == 0


def test_a_signal_ends_the_wait_for_a_subscriber(spawn):
    sim = spawn(KALPHA, "sim", "--bind", free_endpoint(), "--speed", "max", stderr=subprocess.PIPE)
    assert "waiting" in sim.stderr.readline()
    sim.terminate()
    assert sim.wait(PATIENCE_S) == 0


def test_a_port_in_use_is_named(cleanup):
    taken = Publisher()
    cleanup.callback(taken.close)
    done = kalpha("sim", "--bind", taken.endpoint, status=1)
    assert taken.endpoint in done.stderr and done.stderr.count("\n") == 1
