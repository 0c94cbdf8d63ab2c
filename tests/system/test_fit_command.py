"""`kalpha fit`, as people run it."""
import csv
import io
import json
import re
import struct
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas
import pytest

from harness import KALPHA, ROOT, T0, kalpha, mn_photons, parse

EXAMPLES = ROOT / "proto/examples"
ENERGIES, HISTOGRAM = EXAMPLES / "table/energies.csv", EXAMPLES / "table/histogram.csv"


def fit(*arguments, **options):
    return [parse(line) for line in kalpha("fit", "--json", *arguments, **options).stdout.splitlines()]


def save_histogram(path, energies, edges):
    counts = np.histogram(energies, edges)[0]
    np.savetxt(path, np.column_stack([(edges[1:] + edges[:-1]) / 2, counts]))
    return path


def test_every_reference_fit(data):
    cases = json.loads((data / "histograms/expected.json").read_text())
    assert len(cases) >= 10
    for name, fits in cases.items():
        for case in fits:
            options, expected = case["options"], case["result"]
            flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
            [result] = fit(data / "histograms" / name, *flags)
            tolerance = 0.02 if options["line"].startswith("Gd") else 0.01 if options.get("tail") else 0.002
            assert result["counts"] == expected["counts"], (name, options)
            assert result["fwhm_ev"] == pytest.approx(expected["fwhm_ev"], abs=tolerance), (name, options)
            assert result["peak_ev"] == pytest.approx(expected["peak_ev"], abs=2 * tolerance), (name, options)
            for end in {"fwhm_lo_ev", "fwhm_hi_ev"} & set(expected):
                assert result[end] == pytest.approx(expected[end], abs=2.5 * tolerance), (name, options)
            if options["method"] == "mle":
                [iterative] = fit(data / "histograms" / name, *flags, "--method=iterative")
                assert iterative["fwhm_ev"] == pytest.approx(result["fwhm_ev"], abs=0.002), (name, options)


def test_wide_bins_give_no_bias(tmp_path, rng):
    path = save_histogram(tmp_path / "wide.txt", mn_photons(rng, 4_000_000, 2.5), np.arange(5860, 5931, 2.0))
    assert fit(path)[0]["fwhm_ev"] == pytest.approx(2.5, abs=0.02)


def test_a_tail_is_rejected_until_it_is_fitted(data):
    [plain], [tailed] = fit(data / "histograms/mn_tail.csv"), fit(data / "histograms/mn_tail.csv", "--tail")
    assert (plain["status"], tailed["status"]) == ("poor_fit", "ok")
    assert "tail" in plain["hint"]


def test_measured_energies(data):
    [result] = fit(data / "real/mn_cu_energies.csv")
    assert (result["channel"], result["counts"], result["status"]) == (4102, 1239, "ok")
    assert result["fwhm_ev"] == pytest.approx(3.493, abs=0.002)


def test_what_numpy_pandas_and_spreadsheets_save_fits_alike(tmp_path):
    table = pandas.read_csv(ENERGIES)
    dated = table.assign(time=pandas.to_datetime(table.time, unit="s", utc=True))
    in_kev = table.assign(energy=table.energy / 1000).rename(columns={"energy": "Energy (keV)"})
    np.savetxt(tmp_path / "a", table, header="time channel energy")
    dated.to_csv(tmp_path / "b", encoding="utf-8-sig")
    in_kev.to_csv(tmp_path / "c", sep=";", decimal=",", index=False, lineterminator="\r\n")
    in_kev.to_csv(tmp_path / "d", sep="\t", encoding="utf-16", quoting=csv.QUOTE_ALL)
    (tmp_path / "e").write_text(table.to_string(index=False))
    results = fit(ENERGIES, *(tmp_path / name for name in "abcde"))
    assert [r["channel"] for r in results] == [1, 2] * 6
    assert [r["fwhm_ev"] for r in results] == [r["fwhm_ev"] for r in results[:2]] * 6
    for result, truth in zip(results, (2.5, 3.5)):
        assert abs(result["fwhm_ev"] - truth) < 3 * result["fwhm_err_ev"]
        assert result["fwhm_debiased_ev"] == pytest.approx(result["fwhm_ev"], rel=0.05)


def test_standard_input_and_channels():
    expected = fit(ENERGIES)[1]
    for dash in (["-"], []):
        assert fit(*dash, "--channels", "2,9-12", input=ENERGIES.read_text()) == [{**expected, "file": "-"}]
    assert "name a file" in kalpha("fit", stdin=subprocess.DEVNULL, status=2).stderr
    assert "none of those channels" in kalpha("fit", ENERGIES, "--channels", 9, status=1).stderr


def test_a_histogram_is_fitted_whole_unless_it_reaches_far(tmp_path, rng):
    photons = mn_photons(rng, 5000, 3)

    def inside(low, high):
        return np.count_nonzero((photons >= low) & (photons < high))
    near = save_histogram(tmp_path / "near", photons, np.arange(5820, 5970.1, 0.5))
    far = save_histogram(tmp_path / "far", photons, np.arange(0, 10000.1, 0.5))
    assert fit(near)[0]["counts"] == inside(5820, 5970)
    assert fit(near, "--range", "5880:5910")[0]["counts"] == inside(5880, 5910)
    assert fit(far)[0]["counts"] == inside(5860, 5930)
    assert "5860:5930 is fitted" in kalpha("fit", far).stderr
    assert "keeps its own bins" in kalpha("fit", near, "--bin-width", 1).stderr
    assert "do not hold CuKAlpha" in kalpha("fit", near, "--line", "Cu Kα", status=1).stderr


def test_compare_and_lines_of_ones_own(tmp_path, rng):
    methods = [result["method"] for result in fit(HISTOGRAM, "--compare")]
    assert methods == ["mle", "iterative", "neyman", "pearson", "mighell", "gauss-mle"]
    np.savetxt(tmp_path / "photons", 0.5 * rng.standard_cauchy(20000) + rng.normal(1200, 4 / 2.35482, 20000))
    (tmp_path / "mine.csv").write_text("centre,width,area\n1200,1,1\n")
    [result] = fit(tmp_path / "photons", "--line", tmp_path / "mine.csv")
    assert (result["line"], result["status"]) == ("mine", "ok")
    assert abs(result["fwhm_ev"] - 4) < 3 * result["fwhm_err_ev"]


def test_a_files_name_stays_text(tmp_path):
    name = '=1+1,"<b>&\x1b[2J.csv'
    (tmp_path / name).write_bytes(HISTOGRAM.read_bytes())
    [row] = csv.DictReader(io.StringIO(kalpha("fit", name, "--csv", cwd=tmp_path).stdout))
    assert row["file"].startswith("'=1+1,\"<b>&") and float(row["fwhm_ev"]) == fit(HISTOGRAM)[0]["fwhm_ev"]
    table = kalpha("fit", name, HISTOGRAM, "--plot", "out.svg", cwd=tmp_path).stdout
    assert "\x1b" not in table and "histogram.csv" in table
    texts = list(ElementTree.parse(tmp_path / "out.svg").getroot().itertext())
    assert any('"<b>&' in text for text in texts)
    assert texts.count("Residual (σ)") == 2
    assert any(text.startswith(f"FWHM {float(row['fwhm_ev']):.3f} ±") for text in texts)


def test_a_broken_file_gives_no_number_and_spares_the_others(tmp_path):
    lines = ENERGIES.read_text().splitlines()
    lines[899] = "1700000008.98,1,58x8.2"
    (tmp_path / "broken.csv").write_text("\n".join(lines))
    done = kalpha("fit", "--json", "broken.csv", "absent.csv", ".", HISTOGRAM, cwd=tmp_path, status=1)
    assert [parse(line)["file"] for line in done.stdout.splitlines()] == [str(HISTOGRAM)]
    assert done.stderr.splitlines() == ['kalpha fit: broken.csv:900: energy: "58x8.2" is not a number',
                                        "kalpha fit: absent.csv: No such file or directory",
                                        "kalpha fit: .: Is a directory"]


def test_what_is_passed_over_is_told():
    done = kalpha("fit", input="Run 4\ntime,energy\n6/26/2023 19:07,5898\n6/26/2023 19:07,\n")
    assert re.findall(r"input:(\d): (taken as a title|the time|no energy)", done.stderr) == [
        ("1", "taken as a title"), ("3", "the time"), ("4", "no energy")]


def test_hints_on_units_and_rounding(rng):
    photons = mn_photons(rng, 2000, 3).clip(5000, 7000)
    assert "energy_kev" in fit(input="\n".join(map(str, photons / 1000)))[0]["hint"]
    rounded = "\n".join(map(str, photons.round()))
    assert "rounded to 1 eV" in fit(input=rounded)[0]["hint"]
    assert fit("--range", "5860.5:5930.5", "--bin-width", 1, input=rounded)[0]["hint"] is None


@pytest.mark.parametrize("flags", [["--plot", "data.csv"], ["--height", "tall"], ["--expect", "MnKAlpha,Xx"],
                                   ["--compare", "--method=mle"], ["--range", "1:2"], ["--line", "none.csv"]])
def test_wrong_usage_names_the_flag(flags):
    assert flags[0].strip("-") in kalpha("fit", HISTOGRAM, *flags, status=2).stderr


def test_memory_does_not_grow_with_the_list(spawn):
    process = spawn(KALPHA, "fit", "--json", stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def peak_kib_after(rows):
        process.stdin.write("5898.123\n" * rows)
        process.stdin.flush()
        return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])
    early, late = peak_kib_after(100_000), peak_kib_after(1_000_000)
    assert parse(process.communicate()[0])["counts"] == 1_100_000
    assert late - early < 512


@pytest.mark.parametrize("height, low, high", [("filt_value", 2.8, 3.3), ("pulse_rms", 4.0, 4.7)])
def test_measured_pulse_heights(data, height, low, high):
    [result] = fit(data / "real/mn_cu_raw.csv", *(["--height", height] if height == "pulse_rms" else []))
    assert (result["channel"], result["height"], result["status"]) == (4102, height, "ok")
    assert low < result["fwhm_ev"] < high and result["counts"] >= 1200


def write_off(path, rng, count, fwhm_ev, gain=1.0):
    """An iron-55 source at 10 pulses a second, drifting with the baseline. Returns the photons' energies."""
    beta = 6490.2 + 2 * rng.standard_cauchy(count)
    energies = np.where(rng.random(count) < 0.12, beta, mn_photons(rng, count, fwhm_ev)).clip(100, 20000)
    pulses = np.zeros(count, [("sizes", "<i4", 2), ("frame", "<i8"), ("time", "<i8"), ("values", "<f4", 5)])
    pulses["time"] = T0 * 10**9 + np.arange(count) * 10**8
    pulses["values"][:, 0] = baseline = 8000 + 20 * np.sin(np.arange(count) / 500) + rng.normal(0, 1, count)
    pulses["values"][:, 4] = gain * 5000 * (energies / 5898.8) ** 0.85 * (1 - 5e-5 * (baseline - 8000))
    header = json.dumps({"FileFormat": "OFF", "FileFormatVersion": "0.1.0", "NumberOfBases": 3}, indent=1)
    path.write_bytes(header.encode() + b"\n" + pulses.tobytes())
    return energies


@pytest.mark.parametrize("count, step_at", [(34000, None), (9000, 5000)])
def test_a_long_file_or_a_gain_step_loses_no_pulses(tmp_path, rng, count, step_at):
    gain = np.where(np.arange(count) < (step_at or count), 1, 1.03)
    energies = write_off(tmp_path / "run_chan12.off", rng, count, 3, gain)
    [result] = fit(tmp_path / "run_chan12.off", "--expect", "MnKAlpha")
    assert result["channel"] == 12
    assert result["counts"] == pytest.approx(np.count_nonzero(abs(energies - 5895) < 35), rel=0.02)
    assert abs(result["fwhm_ev"] - 3) < 3 * result["fwhm_err_ev"] < 0.5


def test_an_array_under_iron_is_not_taken_for_manganese(data, tmp_path, rng):
    lines = json.loads((data / "lines.json").read_text())
    iron = lines["FeKAlpha"]
    for channel in range(16):
        part = rng.choice(len(iron["area"]), 800, p=np.divide(iron["area"], sum(iron["area"])))
        widths = np.take(iron["lorentz_fwhm_ev"], part)
        alpha = np.take(iron["center_ev"], part) + widths / 2 * rng.standard_cauchy(800)
        energies = np.where(rng.random(800) < 0.12, 7058 + 2 * rng.standard_cauchy(800), alpha)
        heights = (energies + rng.normal(0, 1.7, 800)).clip(100, 20000) ** 0.85
        np.savetxt(tmp_path / f"run_chan{channel}.txt", heights, header="filt_value")
    assert [result["status"] for result in fit(*tmp_path.iterdir())] == ["uncalibrated"] * 16


def test_states_choose_the_pulses(tmp_path, rng):
    energies = write_off(tmp_path / "run_chan1.off", rng, 6000, 3)
    (tmp_path / "run_experiment_state.txt").write_text(f"{T0}000000000, A\n{T0 + 200}000000000, B\n")
    [result] = fit(*tmp_path.glob("run_*"), "--state", "A")
    assert result["counts"] == pytest.approx(np.count_nonzero(abs(energies[:2000] - 5895) < 35), rel=0.02)
    done = kalpha("fit", tmp_path / "run_chan1.off", "--state=A,C", status=1)
    assert 'no state is labelled "C"' in done.stderr


@pytest.mark.parametrize("change, message", [
    (lambda off: b"time,energy\n1,2\n", "not an OFF file"),
    (lambda off: b'{"FileFormat": "LJH"}\n', "not an OFF file"),
    (lambda off: off.replace(b"0.3.0", b"0.4.0"), "OFF version 0.4.0"),
    (lambda off: off.replace(b'"Cols": 4', b'"Cols": 4e9'), "Rows and Cols"),
    (lambda off: off[:-48] + struct.pack("<i", -1) + off[-44:], "record 3 is damaged")])
def test_what_is_not_off_is_called_so(tmp_path, change, message):
    (tmp_path / "a.off").write_bytes(change((EXAMPLES / "off/version3_chan3.off").read_bytes()))
    assert message in kalpha("fit", tmp_path / "a.off", status=1).stderr
