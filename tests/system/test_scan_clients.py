"""A bias scan and a magnet cycle from the simulator, through the client and the Python package."""
import numpy as np
import pandas
import pytest

from clients import HOSTILE, array_events, at, captured, csv_rows, objects, package, start_fed
from harness import T0, free_port, kalpha, wait_for

LABELS = [f"bias {0.4 + 0.05 * step:.2f} V" for step in range(3)]


@pytest.fixture
def scanned(start_daemon, tmp_path):
    """A daemon that has seen three biases on two columns of four, and each channel's true best."""
    address = f"127.0.0.1:{free_port(5)}"
    daemon = start_daemon("--dastard", address, "--interval", 0.1, "--window", 60)
    sent = kalpha("sim", "--dastard", address, "--speed", "max", "--uniform", "--channels", 8, "--seed", 1,
                  "--column-size", 4, "--scan", 3, "--step-seconds", 100, "--seconds", 300,
                  "--scan-cost", 1.5, "--truth", tmp_path / "truth.csv").stderr.split()[-2]
    daemon.wait_status(lambda status: status["events_received"] == int(sent))
    wait_for(lambda: [sum(result["counts"] > 2500 for result in step["results"])
                      for step in daemon.command("scan")["steps"]] == [8] * 3)
    truth = csv_rows((tmp_path / "truth.csv").read_text())
    return daemon, {int(row["channel"]): row["best_step"] for row in truth}


def test_the_best_bias_in_every_format(scanned):
    daemon, truth = scanned
    assert len(set(truth.values())) > 1
    scan, = objects("scan", *at(daemon))
    assert [step["label"] for step in scan["steps"]] == LABELS
    assert {best["channel"]: best["label"] for best in scan["best"]} == truth

    rows = csv_rows(kalpha("scan", *at(daemon), "--csv").stdout)
    assert len(rows) == 24
    assert {int(row["channel"]): row["label"] for row in rows if row["best"] == "true"} == truth
    best = csv_rows(kalpha("scan", *at(daemon), "--best", "--csv", "--column", 1).stdout)
    assert [(row["of"], row["channel"], row["column"]) for row in best] == [
        *(("channel", str(channel), "") for channel in range(5, 9)), ("column", "", "1"), ("array", "", "")]
    table = kalpha("scan", *at(daemon), "--precision", 0.05).stdout
    assert table.count("*") == 8 + 1 and "column 1" in table and "open: +/-0.05 eV in " in table
    assert "is reached" in kalpha("scan", *at(daemon), "--precision", 1).stdout

    with package.Client(daemon.commands) as client:
        frame = pandas.DataFrame(client.scan()["results"])
    widths = frame.pivot(index="channel", columns="label", values="fwhm_ev")
    assert widths.idxmin(axis=1).to_dict() == frame[frame.best].set_index("channel").label.to_dict() == truth
    assert np.median(widths.min(axis=1)) == pytest.approx(2.5, rel=0.1)
    assert list(frame.columns) == list(rows[0])


def test_compare_takes_the_last_mark_and_one_rule(scanned):
    daemon, truth = scanned
    *channels, summed = objects("compare", *at(daemon))
    assert {row["channel"]: row["verdict"] for row in channels} == {
        channel: "better" if best == LABELS[2] else "worse" for channel, best in truth.items()}
    assert f'"{LABELS[2]}"' in kalpha("compare", *at(daemon)).stdout
    with package.Client(daemon.commands) as client:
        compared = client.compare()
    assert compared["mark"] == LABELS[2] and compared["sum"]["verdict"] == summed["verdict"]
    assert [row["verdict"] for row in compared["results"]] == [row["verdict"] for row in channels]


@pytest.mark.parametrize("flags", [[], ["--speed", 6], ["--prefill", 5]], ids=str)
def test_the_simulators_first_bias_is_a_step(start_daemon, flags):
    daemon = start_daemon("--dastard", address := f"127.0.0.1:{free_port(5)}")
    kalpha("sim", "--dastard", address, "--channels", 2, "--scan", 3, "--step-seconds", 0.5, "--seconds", 1.4,
           *flags)
    wait_for(lambda: [step["label"] for step in daemon.command("scan")["steps"]] == LABELS, 20)


def test_with_no_verdict_the_reason_is_given(start_daemon, rng):
    daemon = start_fed(start_daemon, array_events(rng, {1: 2.5}))
    assert "there are no steps" in kalpha("scan", *at(daemon)).stderr
    assert csv_rows(kalpha("scan", *at(daemon), "--csv").stdout) == []
    assert "mark" in kalpha("compare", *at(daemon), status=1).stderr
    kalpha("mark", "bias", "to", "-0.62", "V", *at(daemon), "--time", T0 + 100)
    daemon.feed(array_events(rng, {1: 2.5}, photons=20, start_s=T0 + 100))
    reason = daemon.command("compare")["sum"]["reason"]
    said = kalpha("compare", *at(daemon), "bias", "to", "-0.62", "V").stdout.splitlines()[-1]
    assert said.startswith('No verdict at "bias to -0.62 V"') and reason and said.endswith(reason)


def test_labels_stay_text(start_daemon, rng):
    daemon = start_daemon()
    daemon.command("mark", text=HOSTILE, time=T0)
    daemon.feed(array_events(rng, {1: 2.5}))
    assert HOSTILE in kalpha("scan", *at(daemon)).stdout
    for flags in [], ["--best"]:
        assert csv_rows(kalpha("scan", *at(daemon), "--csv", *flags).stdout)[0]["label"] == "'" + HOSTILE


def test_the_simulated_magnet_cycle():
    events = captured("sim", "--pulse-heights", "--uniform", "--channels", 1, "--drift", 0, "--start", T0,
                      "--magnet-at", 100, "--magnet-seconds", 10800, "--seconds", 12900)
    time_s = events["time"] / 1e9 - T0

    def gain(start_s, end_s):
        return np.median(events["height"][(start_s < time_s) & (time_s < end_s)])
    assert np.count_nonzero((100 < time_s) & (time_s < 10900)) == pytest.approx(200, abs=50)
    assert gain(10900, 10910) / gain(0, 100) == pytest.approx(1.04, abs=0.001)
    assert gain(12800, 12900) / gain(0, 100) == pytest.approx(1.03, abs=0.001)
