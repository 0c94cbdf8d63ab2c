"""`kalpha fit` and `kalpha replay` with the user's own scale, and by experiment state."""
import re

import numpy as np
import pytest

from clients import captured, csv_rows, objects, save_events
from harness import T0, check_message, kalpha, mn_photons, records

POWER = 0.85


def height(energy_ev, sign=1):
    return sign * 5000 * (energy_ev / 5898.8) ** POWER


def points(sign=1):
    return [f"--point={height(energy_ev, sign)}={energy_ev}" for energy_ev in (5898.8, 6490.4)]


def iron_55(rng, count, fwhm_ev):
    beta = 6490.2 + 2 * rng.standard_cauchy(count)
    return np.where(rng.random(count) < 0.12, beta, mn_photons(rng, count, fwhm_ev)).clip(100, 20000)


def assert_width(result, fwhm_ev):
    assert result["status"] == "ok"
    assert abs(result["fwhm_ev"] - fwhm_ev) < 4 * result["fwhm_err_ev"] < 0.33 * fwhm_ev


@pytest.mark.parametrize("header", ["", "energy", "filt_value"])
def test_points_calibrate_a_lone_line(tmp_path, rng, header):
    np.savetxt(tmp_path / "a", height(mn_photons(rng, 8000, 3).clip(100, 20000)), header=header)
    result, = objects("fit", tmp_path / "a", *points())
    assert_width(result, 3)
    assert result["calibration"]["state"] == "user"
    assert result["peak_ev"] == pytest.approx(5898.8, abs=0.2)


@pytest.mark.parametrize("header, sign", [("", 1), ("pulse_height counts", 1), ("Channel Counts", 1),
                                          ("filt_value counts", -1)])
def test_points_calibrate_a_histogram(tmp_path, rng, header, sign):
    edges = np.sort(sign * np.arange(0, 6000.1, 0.5))
    counts = np.histogram(height(iron_55(rng, 100000, 3), sign), edges)[0]
    np.savetxt(tmp_path / "a", np.column_stack([edges[1:] - 0.25, counts]), header=header)
    result, = objects("fit", tmp_path / "a", *points(sign))
    assert_width(result, 3)
    assert result["fwhm_ev"] == pytest.approx(3, rel=0.03)
    assert (result["channel"], result["peak_ev"]) == (0, pytest.approx(5898.8, abs=0.1))
    alone, = objects("fit", tmp_path / "a", points(sign)[0])
    assert any("give a second with --point" in hint for hint in alone["hints"])
    if header:
        assert "--point" in kalpha("fit", tmp_path / "a", status=1).stderr


@pytest.mark.parametrize("wrong, message", [(["5000"], "HEIGHT=EV"), (["5000=Mn"], "HEIGHT=EV"),
                                            (["5000=5898", "4000=6490"], "must grow")])
def test_wrong_points_are_refused(wrong, message):
    assert message in kalpha("fit", "a.csv", *(f"--point={point}" for point in wrong), status=2).stderr


def test_the_calibration_is_shown_as_points_that_give_it_again(tmp_path, rng):
    np.savetxt(tmp_path / "a", height(iron_55(rng, 8000, 3)), header="filt_value")
    results, calibrations = kalpha("fit", tmp_path / "a").stdout.split("\nCalibration:\n")
    shown = re.findall(r"[\d.]+=\w+", calibrations)
    assert [point.split("=")[1] for point in shown] == ["MnKAlpha", "MnKBeta"]
    assert "scale" not in results.splitlines()[0]
    learned, = objects("fit", tmp_path / "a")
    given, = objects("fit", tmp_path / "a", *(f"--point={point}" for point in shown))
    assert given["fwhm_ev"] == pytest.approx(learned["fwhm_ev"], rel=0.01)


def test_tails_and_all_hints_are_shown(tmp_path, rng):
    count = 30000
    photons = mn_photons(rng, count, 3) + rng.choice([-12, 0, 6], count, p=[0.2, 0.6, 0.2]) * \
        rng.exponential(1, count)
    np.savetxt(tmp_path / "a", photons)
    titles, cells = (line.split() for line in
                     kalpha("fit", "a", "--plot", "a.svg", cwd=tmp_path).stdout.splitlines())
    for title in "tail", "high-tail":
        assert float(cells[titles.index(title)].rstrip("%")) == pytest.approx(20, abs=4)
    assert "high tail" in (tmp_path / "a.svg").read_text()
    assert "tail" not in kalpha("fit", tmp_path / "a", "--auto-model=off").stdout.splitlines()[0]
    (tmp_path / "b").write_text("\n".join(map(str, photons.round())))
    rounded = "fit", tmp_path / "b", "--tail=off"
    hints = objects(*rounded)[0]["hints"]
    assert len(hints) > 1 and all(hint in kalpha(*rounded).stdout for hint in hints)
    assert csv_rows(kalpha(*rounded, "--csv").stdout)[0]["hints"] == " | ".join(hints)


def write_run(folder, rng, states):
    """Pulse heights of 100 s for each (label, FWHM, gain), on channels 1 and 2."""
    parts = [records(T0 + 100 * index + np.arange(4000) / 40, channel,
                     gain * height(iron_55(rng, 4000, np.broadcast_to(fwhm_ev, 2)[channel - 1])),
                     np.nan, np.nan)
             for index, (_, fwhm_ev, gain) in enumerate(states) for channel in (1, 2)]
    (folder / "run_experiment_state.txt").write_text(
        "".join(f"{T0 + 100 * index}000000000, {state[0]}\n" for index, state in enumerate(states)))
    return save_events(folder / "run.csv", np.sort(np.concatenate(parts), order="time"))


def test_ignored_states_are_left_out_unless_asked_for(tmp_path, rng):
    path = write_run(tmp_path, rng, [("A", 3, 1), ("IGNORE", 9, 1), ("B", 3, 1)])
    assert "8000 events in IGNORE states are left out" in kalpha("fit", path).stderr
    usual = objects("fit", path)[0]
    assert_width(usual, 3)
    assert not any("--state" in hint for hint in usual["hints"])
    whole = objects("fit", path, "--state", "all")[0]
    assert whole["counts"] == pytest.approx(1.5 * usual["counts"], rel=0.02)
    assert_width(objects("fit", path, "--state", "IGNORE")[0], 9)
    for flags, periods in ([], {0, 2}), (["--state", "all"], {0, 1, 2}), (["--state", "IGNORE,B"], {1, 2}):
        events = captured("replay", path, *flags)
        assert set((events["time"] // 10**9 - T0) // 100) == periods and len(events) == 8000 * len(periods)
    assert "there are A, IGNORE, B" in kalpha("replay", path, "--state", "C", status=1).stderr


def test_a_damaged_state_file_is_told_of_and_loses_nothing(tmp_path, rng):
    path = write_run(tmp_path, rng, [("IGNORE", 3, 1), ("A", 3, 1)])
    whole = objects("fit", path, "--state", "all")[0]["counts"]
    (tmp_path / "run_experiment_state.txt").write_text(f"{T0}000000000, IGNORE\nnoon, A\n")
    assert "run_experiment_state.txt:2" in kalpha("fit", path).stderr
    assert objects("fit", path)[0]["counts"] == whole
    kalpha("fit", path, "--state", "A", status=1)


def test_states_that_differ_are_pointed_out(tmp_path, rng):
    path = write_run(tmp_path, rng, [("A", 3, 1), ("B", 3, 1.03)])
    assert all("--state" in result["hints"][-1] for result in objects("fit", path))
    assert not any("--state" in str(result["hints"]) for result in objects("fit", path, "--state", "A,B"))


def test_a_scan_by_state(tmp_path, rng):
    states = [("low", (2.5, 4.5), 1), ("IGNORE", 9, 1.3), ("=mid", (3.5, 3.5), 1.15),
              ("high", (4.5, 2.5), 0.9), ("low", (2.5, 4.5), 1), ("PAUSE", 1, 1)]
    path = write_run(tmp_path, rng, states)
    scan, = objects("fit", path, "--scan")
    check_message("reply-scan", scan)
    steps = [state for state in states if state[0].islower()]
    assert [step["label"] for step in scan["steps"]] == [label for label, _, _ in steps]
    for step, (_, widths_ev, gain) in zip(scan["steps"], steps):
        for result, fwhm_ev in zip(step["results"], widths_ev, strict=True):
            assert_width(result, fwhm_ev)
            assert result["gain"] == pytest.approx(gain * 5000 / 5898.8, rel=1e-3)
    assert [(best["label"], best["tied"]) for best in scan["best"]] == [("low", []), ("high", [])]

    rows = csv_rows(kalpha("fit", path, "--scan", "--by-label", "--csv").stdout)
    assert [(row["label"], row["channel"]) for row in rows if row["best"] == "true"] == [
        ("low", "1"), ("high", "2")]
    assert [row["label"] for row in rows[::2]] == ["low", "'=mid", "high"]
    best = csv_rows(kalpha("fit", path, "--scan", "--best", "--csv", "--state", "=mid,high").stdout)
    assert [(row["of"], row["label"]) for row in best[:2]] == [("channel", "'=mid"), ("channel", "high")]
    assert best[2]["of"] == "array" and best[2]["tied"]
    second = kalpha("fit", path, "--scan").stdout.splitlines()[2].split()
    assert [cell.endswith("*") for cell in second[1:5]] == [False, False, True, False] and second[5] == "high"
    (tmp_path / "run_experiment_state.txt").unlink()
    assert "run_experiment_state.txt" in kalpha("fit", path, "--scan", status=1).stderr
