"""kalpha study, and through it the statistics of the fit."""
import csv
import json
import math
import os
import pty
import subprocess
import xml.etree.ElementTree as ElementTree

import pytest

from harness import BUILD, kalpha


def read_rows(path):
    with open(path, newline="") as file:
        return list(csv.DictReader(file))


def json_rows(*arguments):
    return [json.loads(line) for line in kalpha("study", *arguments, "--json").stdout.splitlines()]


@pytest.mark.threaded
def test_figures_depend_on_the_seed_and_not_on_the_threads(tmp_path):
    def files(name, *flags):
        folder = tmp_path / "new" / name
        kalpha("study", "--fits", 4, "--out", folder, *flags)
        return {path.name: path.read_text() for path in folder.iterdir()}

    one = files("one", "--threads", 1)
    assert sorted(one) == [f"figure{n}.{kind}" for n in (1, 2, 3) for kind in ("csv", "svg")]
    assert files("three", "--threads", 3) == one
    assert files("other", "figure3", "--seed", 2)["figure3.csv"] != one["figure3.csv"]
    for n in (1, 2, 3):
        assert "Neyman" in "".join(ElementTree.fromstring(one[f"figure{n}.svg"]).itertext())


def test_figure1_has_the_papers_limits(tmp_path):
    kalpha("study", "figure1", "--fits", 200, "--out", tmp_path)
    rows = read_rows(tmp_path / "figure1.csv")
    assert all(abs(float(row["bias"])) < 1e-3 for row in rows if row["method"] == "mle")
    bias = {(row["bins"], row["method"]): float(row["bias"])
            for row in rows if row["mean"] == rows[-1]["mean"]}
    limits = {("50", "neyman"): -1, ("50", "pearson"): 0.5, ("50", "mighell"): 0, ("50", "gauss-mle"): 0,
              ("1", "neyman"): 0, ("1", "pearson"): 0, ("1", "mighell"): 1, ("1", "gauss-mle"): -0.5}
    assert {key: bias[key] for key in limits} == pytest.approx(limits, abs=0.08)


def test_figure3_agrees_with_the_reference(tmp_path, data):
    fits = 300
    kalpha("study", "figure3", "--fits", fits, "--out", tmp_path)
    ours = {(row["bins_per_ev"], row["photons"], row["method"]): row
            for row in read_rows(tmp_path / "figure3.csv")}
    references = [row for row in read_rows(data / "mn_bias.csv") if int(row["photons"]) >= 1000]
    assert len(references) == 24
    for reference in references:
        row = ours[reference["bins_per_ev"], reference["photons"], reference["method"]]
        spread = float(reference["q75_ev"]) - float(reference["q25_ev"])
        error = spread * math.sqrt(1 / fits + 1 / int(reference["fits"]))
        assert int(row["fits"]) == fits
        for key in ("q25_ev", "median_ev", "q75_ev"):
            assert float(row[key]) == pytest.approx(float(reference[key]), abs=4 * error), reference


def test_intervals_p_values_and_debiased_widths_hold():
    trials = 2000  # the limits below allow for the noise of so few
    rows = json_rows("checks", "--fits", trials)
    lines = [row for row in rows if row["photons"]]
    assert [row["photons"] for row in lines] == [100, 300, 1000, 10000, 4000000]
    for row in lines:
        assert 64.5 < row["coverage_percent"] < 72, row
        assert 3 < row["rejected_percent"] < 8, row
        assert row["not_converged_percent"] < 0.1 and row["ok_percent"] > 99.5, row
    for row in lines[:2]:
        assert row["debiased_median_ev"] > row["median_ev"]
        noise = 1.25 * row["scatter_ev"] / math.sqrt(trials)
        assert row["debiased_median_ev"] == pytest.approx(2.5, abs=0.02 + 3 * noise)
    assert lines[0]["debiased_median_ev"] / lines[0]["median_ev"] == pytest.approx(1.055, abs=0.025)
    assert lines[3]["scatter_ev"] == pytest.approx(lines[3]["bound_ev"], rel=0.05)
    assert [row["ok_percent"] for row in rows if not row["photons"]] == [0] * 4


def test_plan_gives_the_textbook_number_for_a_gaussian():
    plan, = json_rows("--line", "Gd153-97", "--fwhm", 60, "--error", 1, "--rate", 2, "--fits", 500)
    assert plan["photons"] == pytest.approx(60 ** 2 / 2, rel=0.12)
    assert plan["seconds"] == plan["photons"] / 2
    assert plan["scatter_ev"] == pytest.approx(1, rel=0.12)


def test_plan_asks_more_photons_for_a_background_or_a_tail():
    def photons(*flags):
        return json_rows("plan", "--fwhm", 2.5, "--error", 0.1, "--fits", 50, *flags)[0]["photons"]

    plain = photons()
    assert photons("--background", 1) > 1.2 * plain
    assert photons("--tail-fraction", 0.2, "--tail-tau", 10) > 1.2 * plain


@pytest.mark.parametrize("arguments, status, cause", [
    ("figure4", 2, "figure4"), ("plan --fwhm 2.5", 2, "--error"), ("figure3 --line CuKAlpha", 2, "plan"),
    ("--fwhm 2.5 --error 0.1 --tail", 2, "--tail-fraction"), ("--fits 0", 2, "--fits"),
    ("--json", 2, "--json"),
    ("--fwhm 60 --error 1", 1, "widen the range"), ("--fwhm 20 --error 1e-6", 1, "1e12"),
    ("--out /dev/null/study", 1, "/dev/null/study")])
def test_what_cannot_be_done_is_named(arguments, status, cause):
    message, = kalpha("study", *arguments.split(), status=status).stderr.splitlines()
    assert cause in message


def test_only_a_terminal_gets_a_progress_bar(tmp_path, cleanup):
    arguments = ["study", "figure1", "--fits", "1", "--out", str(tmp_path)]
    assert "%" not in kalpha(*arguments).stderr
    terminal, device = pty.openpty()
    for descriptor in (terminal, device):
        cleanup.callback(os.close, descriptor)
    with subprocess.Popen([BUILD / "bin/kalpha", *arguments], stderr=device):
        shown = b""
        while b"wrote" not in shown:
            shown += os.read(terminal, 4096)
    assert b"figure1 [###############               ]  50%" in shown
