"""Whole records in files: `kalpha fit` and `kalpha replay`."""
import os
import pty
import struct
import subprocess

import numpy as np
import pytest
import zmq

from harness import (KALPHA, ROOT, T0, check_message, free_port, kalpha, mn_photons, new_socket, parse,
                     wait_for)
from pulse_records import HEADER, Detector, ljh_header, read_ljh

NOISE_RUN = "records/20230626_run0000_chan4102.ljh"


def fit(*arguments, **options):
    results = [parse(line) for line in kalpha("fit", "--json", *arguments, **options).stdout.splitlines()]
    for result in results:
        check_message("result", result)
    return results


@pytest.mark.parametrize("seed", range(5))
def test_the_learned_filter_is_as_good_as_the_ideal_one_on_measured_noise(data, tmp_path, seed):
    detector = Detector(read_ljh(data / NOISE_RUN).ravel().astype(float))
    records = detector.iron_55(np.random.default_rng(seed), 2500, pile_up=0.02)
    path = records.save(tmp_path / "run.ljh", 4102)
    own, ideal = fit(path, detector.save_ideal(records, tmp_path / "ideal.csv"))
    assert (own["status"], own["height"], own["channel"]) == ("ok", "own_filter", 4102)
    assert 0.96 < own["fwhm_ev"] / ideal["fwhm_ev"] < 1.05
    assert own["counts"] >= 0.95 * ideal["counts"]
    assert own["predicted_fwhm_ev"] == pytest.approx(detector.ideal_filter()[1], rel=0.1)
    assert sum(own["records"].values()) == len(records)
    assert own["records"]["pile_up"] == pytest.approx(0.02 * len(records), rel=0.4)
    if seed == 0:
        helped, = fit(path, "--noise", data / NOISE_RUN)
        assert helped["fwhm_ev"] < 1.015 * own["fwhm_ev"]
        assert helped["predicted_fwhm_ev"] != own["predicted_fwhm_ev"]
        assert fit("--noise", data / NOISE_RUN, path) == [helped]
        assert fit(path, "--height", "pulse_rms")[0]["fwhm_ev"] > 1.15 * own["fwhm_ev"]


def test_a_measured_gamma_line_is_narrower_than_by_pulse_rms(data):
    line = (data / "records/am241_chan3.ljh", "--line", "gaussian:59541", "--range", "59000:60000")
    (own,), (rms,) = fit(*line), fit(*line, "--height", "pulse_rms")
    assert own["status"] == rms["status"] == "ok"
    assert own["fwhm_ev"] < 0.87 * rms["fwhm_ev"] and own["counts"] > 0.9 * rms["counts"]


def test_a_noise_run_alone_gives_no_number(data):
    for options in (), ("--line", "gaussian:5900"), ("--height", "pulse_rms"):
        assert fit(data / NOISE_RUN, *options)[0]["status"] != "ok"
    result, = fit(data / NOISE_RUN)
    assert "noise run" in result["hint"] and result["records"]["empty"] == 610


def replayed(path, spawn, count):
    """The headers and the samples that a replay of the file sends."""
    base = free_port(5)
    with new_socket(zmq.SUB) as socket:
        socket.subscribe(b"")
        socket.connect(f"tcp://127.0.0.1:{base + 2}")
        replay = spawn(KALPHA, "replay", "--dastard", f"127.0.0.1:{base}", "--speed", "max", path,
                       stderr=subprocess.PIPE)
        headers, samples = zip(*(socket.recv_multipart() for _ in range(count)))
        assert f"sent {count} events" in replay.communicate()[1]
    return np.frombuffer(b"".join(headers), HEADER), np.frombuffer(b"".join(samples), "<u2")


@pytest.mark.parametrize("name, count, length, presamples, first, last", [
    ("20230626_run0000_chan4102", 610, 1000, 250, 7882, 7885), ("am241_chan3", 1230, 500, 128, 13732, 26411),
    ("version_2_1_chan101", 40, 1024, 515, 2750, 2805),
    ("negative_pulses_chan1", 40, 2000, 1000, 33947, 33891)])
def test_measured_files_are_read_whole(data, spawn, name, count, length, presamples, first, last):
    headers, samples = replayed(data / f"records/{name}.ljh", spawn, count)
    assert (len(samples), samples[0], samples[-1]) == (count * length, first, last)
    assert set(headers["presamples"]) == {presamples} and (np.diff(headers["time"]) > 0).all()


@pytest.mark.parametrize("minor", range(3))
def test_each_version_and_ending_of_lines(spawn, minor):
    headers, samples = replayed(ROOT / f"proto/examples/ljh/version{minor}_chan7.ljh", spawn, 32)
    assert headers["time"][0] - T0 * 10**9 == (10_040_000 if minor else 10_000_000)
    assert set(headers["presamples"]) == {12} and abs(samples.reshape(32, 48)[:, :12] - 8000.0).max() < 12


@pytest.fixture(scope="module")
def detector():
    return Detector.simulated(np.random.default_rng(1))


def test_negative_and_signed_pulses_and_a_pipe_give_the_same_number(detector, rng, tmp_path):
    records = detector.iron_55(rng, 1000)
    plain = records.save(tmp_path / "plain.ljh")
    records.samples = 8000 - records.samples  # wraps below zero, which is i16
    roach = records.save(tmp_path / "a.LJH", Data_source="Roach")
    error = records.save(tmp_path / "b.dat", Channel_name="err1")
    results = fit(plain) + fit(roach) + fit(error)
    with open(plain) as stream:
        results += fit("-", stdin=stream)
    assert [result["status"] for result in results] == 4 * ["ok"]
    assert [result["fwhm_ev"] for result in results] == pytest.approx(4 * [results[0]["fwhm_ev"]], rel=2e-3)


def test_a_brighter_line_of_another_shape_costs_the_followed_one_nothing(detector, rng, tmp_path):
    saturating = Detector(detector.noise, lengthening=1.2)
    beside_copper = saturating.iron_55(rng, 800, copper=1700).save(tmp_path / "both.ljh")
    (both,), (alone,) = fit(beside_copper), fit(saturating.iron_55(rng, 800).save(tmp_path / "mn.ljh"))
    assert both["status"] == "ok" and both["counts"] > 740
    assert both["predicted_fwhm_ev"] == pytest.approx(alone["predicted_fwhm_ev"], rel=0.1)


@pytest.mark.threaded
def test_states_and_a_new_bias_in_one_file(detector, rng, tmp_path):
    slow = Detector(2 * detector.noise, decay=170, height=5400)
    before = detector.iron_55(rng, 1500)
    changed_s = before.times_s[-1] + 0.5
    path = (before + slow.iron_55(rng, 1500, start_s=changed_s)).save(tmp_path / "run_chan1.ljh")
    (tmp_path / "run_experiment_state.txt").write_text(
        f"# unix time in nanoseconds, state label\n{T0}000000000, A\n{int(changed_s * 1e9)}, B\n")
    (first,), (second,), (both,) = fit(path, "--state", "A"), fit(path, "--state", "B"), fit(path)
    for result, truth in (first, detector), (second, slow):
        assert abs(result["fwhm_ev"] - truth.ideal_filter()[1]) < 3 * result["fwhm_err_ev"]
    assert first["fwhm_ev"] < both["fwhm_ev"] < second["fwhm_ev"]
    assert both["counts"] > 0.98 * (first["counts"] + second["counts"])


@pytest.mark.threaded
def test_many_files_keep_their_order_and_a_bad_one_costs_only_itself(detector, rng, tmp_path):
    paths = [detector.iron_55(rng, 400).save(tmp_path / f"run_chan{n}.ljh", n) for n in (5, 2, 9, 3)]
    paths[2].write_bytes(b"junk")
    done = kalpha("fit", "--json", *paths, status=1)
    assert [parse(line)["channel"] for line in done.stdout.splitlines()] == [5, 2, 3]
    assert "run_chan9.ljh: not an LJH file" in done.stderr and "%" not in done.stderr


def test_a_terminal_gets_a_progress_bar(detector, rng, tmp_path, spawn):
    """A pipe that stays open keeps it reading for as long as it takes to see the bar."""
    records = detector.iron_55(rng, 300)
    os.mkfifo(pipe := tmp_path / "slow.ljh")
    ours, theirs = pty.openpty()
    process = spawn(KALPHA, "fit", records.save(tmp_path / "run.ljh"), pipe, stderr=theirs,
                    stdout=subprocess.PIPE)
    os.close(theirs)
    seen = bytearray()
    wait_for(lambda: seen.extend(os.read(ours, 999)) or b"filtering [#" in seen)
    records.save(pipe)
    assert process.communicate()[0].count(" ok ") == 2
    os.close(ours)


@pytest.mark.parametrize("keys, complaint", [
    ({"Save_File_Format_Version": "3.0"}, 'Version is "3.0"; known are 2.0 to 2.2'),
    ({"Total_Samples": 20000}, 'Total Samples is "20000", not a whole number from 1 to 16384'),
    ({"Total_Samples": 990}, "record 2 has an impossible time"),
    ({"Presamples": 1001}, 'Presamples is "1001"'),
    ({"Presamples": 2}, "too short to filter"),
    ({"Timebase": ""}, "has no Timebase"),
    ({"Digitized_Word_Size_In_Bytes": 4}, "only 16-bit samples")])
def test_a_wrong_header_is_named(detector, rng, tmp_path, keys, complaint):
    path = detector.iron_55(rng, 10).save(tmp_path / "run.ljh", **keys)
    assert complaint in kalpha("fit", path, status=1).stderr


def test_a_wrong_noise_run_is_named(detector, rng, tmp_path):
    pulses = detector.iron_55(rng, 300).save(tmp_path / "run.ljh")
    assert "not a noise run" in kalpha("fit", pulses, "--noise", pulses, status=1).stderr
    short = tmp_path / "short.noi"
    short.write_bytes(ljh_header(500, 100) + struct.pack("<qq1000x", 0, 0))
    assert "length of 500 samples" in kalpha("fit", pulses, "--noise", short, status=1).stderr
    assert "both of channel 1" in kalpha("fit", pulses, "--noise", short, pulses, status=1).stderr
    other = detector.record(rng, np.zeros(50)).save(tmp_path / "other.noi", 2)
    assert "no noise run is of channel 1" in kalpha("fit", pulses, "--noise", other).stderr


def test_a_native_replay_sends_filtered_heights(detector, rng, tmp_path, start_daemon):
    path = detector.iron_55(rng, 1500).save(tmp_path / "run.ljh", 7)
    daemon = start_daemon("--source", endpoint := f"tcp://127.0.0.1:{free_port()}", "--interval", 0.2)
    kalpha("replay", "--bind", endpoint, "--speed", "max", path)
    offline, = fit(path)
    live = daemon.wait_result(7, lambda result: result["counts"] >= 0.99 * offline["counts"])
    assert live["fwhm_ev"] == pytest.approx(offline["fwhm_ev"], rel=0.05)


def test_a_growing_file_is_followed_with_its_states(detector, rng, tmp_path, start_daemon, spawn):
    records = detector.record(rng, rng.permutation(np.r_[mn_photons(rng, 900, 0), np.full(100, 6490.4)]))
    (path := tmp_path / "run_chan7.ljh").touch()
    (tmp_path / "run_experiment_state.txt").write_text(f"{T0}000000000, A\n{T0 + 40}000000000, B\n")
    address = f"127.0.0.1:{free_port(5)}"
    daemon = start_daemon("--dastard", address, "--records")
    spawn(KALPHA, "replay", "--dastard", address, "--follow", path, stderr=subprocess.DEVNULL)
    whole = ljh_header(1000, 250, 7) + records.ljh_body()
    with open(path, "ab", buffering=0) as file:
        file.write(whole[:len(whole) // 2 + 700])
        daemon.wait_status(lambda status: status["events_received"] == 500)
        file.write(whole[len(whole) // 2 + 700:])
    status = daemon.wait_status(lambda status: status["sources"][0]["records"]["clean"] == 1000)
    assert status["sources"][0]["state_label"] == "B"
