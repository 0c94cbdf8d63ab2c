"""Which peak is which line: on measured targets, and with what the user says of the sources."""
import json

import numpy as np
import pytest

from clients import at, captured, objects
from harness import T0, kalpha, records

TARGET, NO_TARGET = "dastard/20240722_run0006_chan1.off", "dastard/20181205_BCDEFGHI_chan1.off"
# The target's K-alpha lines by NIST's analysis, and an independent fit with no drift correction.
HEIGHTS = {"ScKAlpha": 22991, "VKAlpha": 27294, "MnKAlpha": 31779, "CoKAlpha": 36389, "CuKAlpha": 41083}
WIDTHS_EV = {"VKAlpha": (3.75, 0.43), "MnKAlpha": (4.77, 0.67)}
WITHOUT_MN = [(TARGET, "A"), (NO_TARGET, "all")]


def height_of(line, calibration):
    height, = (point["height"] for point in calibration["lines"] if point["name"] == line)
    return height


@pytest.mark.parametrize("line", HEIGHTS)
def test_each_line_of_a_measured_target_is_found(data, line):
    result, = objects("fit", data / TARGET, "--state", "START", "--line", line)
    assert result["status"] == "ok"
    assert height_of(line, result["calibration"]) == pytest.approx(HEIGHTS[line], rel=1e-3)
    assert result["fwhm_ev"] <= sum(WIDTHS_EV.get(line, [np.inf]))


@pytest.mark.parametrize("expect", ["none", "MnKAlpha", "Mn"])
@pytest.mark.parametrize("name, state", WITHOUT_MN)
def test_a_file_with_no_manganese_is_never_ok(data, name, state, expect):
    result, = objects("fit", data / name, "--state", state, "--expect", expect)
    assert (result["status"], result["fwhm_ev"]) == ("uncalibrated", None)
    assert expect == "none" or "--expect" not in " ".join(result["hints"])


def live_results(daemon, events, batch):
    """The result and the calibration after each batch."""
    for first in range(0, len(events), batch):
        daemon.feed(events[first:first + batch])
        yield daemon.command("refit")["results"][0], daemon.command("calibrate")["calibrations"][0]


@pytest.mark.parametrize("line, expect", [("MnKAlpha", "none"), ("MnKAlpha", "MnKAlpha"), ("VKAlpha", "V")])
def test_live_no_result_is_ok_on_a_wrong_line(start_daemon, data, line, expect):
    daemon = start_daemon("--window", "1d", "--line", line, "--expect", expect)
    events = captured("replay", data / TARGET)
    found = [height_of(line, calibration) for result, calibration in live_results(daemon, events, 400)
             if result["status"] == "ok"]
    assert len(found) >= 10 and found == pytest.approx([HEIGHTS[line]] * len(found), rel=2e-3)


@pytest.mark.parametrize("expect", ["none", "MnKAlpha"])
@pytest.mark.parametrize("name, state", WITHOUT_MN)
def test_live_a_run_with_no_manganese_is_never_ok(start_daemon, data, name, state, expect):
    daemon = start_daemon("--window", "1d", "--expect", expect)
    events = captured("replay", data / name, "--state", state)
    assert {result["status"] for result, _ in live_results(daemon, events, 1000)} == {"uncalibrated"}


def test_expect_takes_elements_and_any_line(start_daemon, tmp_path):
    own = tmp_path / "mine.csv"
    own.write_text("centre,width,area\n14413,1,1\n")
    daemon = start_daemon("--expect", f"mn,CuKAlpha,Am241-60,{own}")
    named = ["Mn", "CuKAlpha", "Am241-60", "gaussian:14413"]
    assert daemon.command("configure")["settings"]["expect"] == named
    assert objects("configure", *at(daemon), "--expect", f"{own},gaussian:6e3")[0]["settings"]["expect"] == [
        "gaussian:14413", "gaussian:6000"]
    line = {"name": "mine", "center_ev": [122060], "lorentz_fwhm_ev": [0], "area": [1]}
    daemon.command("configure", expect=["Fe", line])
    daemon.stop()
    daemon.start()
    assert daemon.command("configure")["settings"]["expect"] == ["Fe", "gaussian:122060"]
    for wrong in str(own), "Xx", "gaussian:-1":  # no command makes the daemon read a file
        assert daemon.ask("configure", expect=[wrong])["error"]["code"] == "bad_value"
    assert "neither an element" in kalpha("configure", *at(daemon), "--expect", "Xx", status=2).stderr


def test_expected_lines_of_ones_own_set_the_scale(start_daemon, tmp_path, rng):
    energies = np.concatenate([rng.normal(centre, 20, count) for centre, count in
                               ((122060, 2000), (136474, 300), (14413, 400))])
    heights = rng.permutation(energies) ** 0.9
    flags = "--line", "gaussian:122060", "--expect", "gaussian:122060,gaussian:136474,gaussian:14413"
    np.savetxt(tmp_path / "cobalt.txt", heights, header="pulse_height")
    daemon = start_daemon(*flags)
    daemon.feed(records(T0 + np.arange(len(heights)) / 10, 1, heights, np.nan, np.nan))
    for result in objects("fit", tmp_path / "cobalt.txt", *flags) + daemon.command("refit")["results"]:
        assert result["status"] == "ok"
        assert abs(result["fwhm_ev"] - 20 * 2.35482) < 3 * result["fwhm_err_ev"] < 5


def test_a_result_says_when_its_lines_shape_is_approximate(data, tmp_path, rng):
    lines = json.loads((data / "lines_more.json").read_text())
    for measured in True, False:
        name, line = next(item for item in lines.items() if item[1]["measured_shape"] == measured)
        part = rng.choice(len(line["area"]), 3000, p=np.divide(line["area"], sum(line["area"])))
        widths = np.take(line["lorentz_fwhm_ev"], part)
        np.savetxt(tmp_path / "photons", rng.normal(np.take(line["center_ev"], part), 2) +
                   widths / 2 * rng.standard_cauchy(3000))
        result, = objects("fit", tmp_path / "photons", "--line", name)
        assert result["status"] == "ok"
        assert ("approximate" in " ".join(result["hints"])) != measured
