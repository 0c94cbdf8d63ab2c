"""kalpha.fit, fit_histogram and plot, on the package that the build lays out. ctest runs this file, with the
sanitizers' library loaded if the build needs it."""
import copy
import json
import pickle
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kalpha
from harness import mn_photons

EDGES = np.linspace(5860, 5930, 281)
PHOTONS = mn_photons(np.random.default_rng(1), 20000, 3.0)
COUNTS = np.histogram(PHOTONS, EDGES)[0]
DOUBLET = {"name": "mine", "center_ev": [5898.6, 5887.6], "lorentz_fwhm_ev": [2.5, 3], "area": [2, 1]}


@pytest.fixture(scope="module")
def tailed():
    rng = np.random.default_rng(2)
    return PHOTONS - (rng.random(len(PHOTONS)) < 0.2) * rng.exponential(10, len(PHOTONS))


def by_the_client(energies, *flags):
    client = Path(kalpha.__file__).parents[2] / "bin/kalpha"
    return json.loads(subprocess.run([client, "fit", "--json", "--auto-model=off", *flags], check=True,
                                     input="\n".join(map(str, energies)), stdout=subprocess.PIPE, text=True,
                                     env={}).stdout)


@pytest.mark.parametrize("options, flags", [
    ({}, ""), ({"tail": True, "method": "Gauss_MLE"}, "--tail --method gauss-mle"),
    ({"tail": True, "high_tail": True}, "--tail --high-tail"),
    ({"hold": {"tail_tau_ev": 10}, "range": [5870, 5920], "bin_width": 0.5},
     "--hold tail_tau_ev=10 --range 5870:5920 --bin-width 0.5"),
    ({"free_scale": True, "sloped_background": True, "hold": {"tail_fraction": 0.2}},
     "--free-scale --sloped-background --hold tail_fraction=0.2"),
    ({"line": "gaussian:5898.5", "range": "5894:5904"}, "--line gaussian:5898.5 --range 5894:5904"),
    ({"line": "mn ka", "min_counts": 10**6}, "--min-counts 1000000")])
def test_every_field_is_that_of_kalpha_fit(tailed, options, flags):
    energies = tailed.astype("f4")  # as the client keeps them
    ours, theirs = kalpha.fit(energies, **options), by_the_client(energies.tolist(), *flags.split())
    assert len(ours) >= 33 and ours.keys() <= theirs.keys()
    for field in ours.keys() - {"hint", "hints"}:
        assert ours[field] == pytest.approx(theirs[field], rel=1e-4, abs=1e-6), field


def test_a_tail_is_hinted_at_by_its_keyword_and_fitted_if_asked_for(tailed):
    plain = kalpha.fit(tailed)
    assert plain["status"] == "poor_fit" and plain["hints"] == [plain["hint"]]
    assert plain["hint"].endswith("try tail=True")
    assert kalpha.fit(tailed, tail=True)["fwhm_ev"] == pytest.approx(3, abs=0.2)


def test_neighbours_an_own_line_and_no_interval():
    beside = np.random.default_rng(3).normal(5915, 3 / 2.3548, 3000)
    result = kalpha.fit(np.concatenate([PHOTONS, beside]), neighbours=["gaussian:5915"], interval=False)
    assert result["neighbours"] == ["gaussian:5915"] and result["fwhm_lo_ev"] is None
    assert result["status"] == "ok" and result["fwhm_ev"] == pytest.approx(3, abs=0.15)
    own = kalpha.fit(PHOTONS, line=DOUBLET)
    assert own["line"] == "mine" and own["peak_ev"] == pytest.approx(5898.6, abs=0.5)


def test_the_debiased_width_is_that_of_kalpha_fit():
    assert kalpha.fit(PHOTONS[:200])["fwhm_debiased_ev"] is None
    assert kalpha.fit(PHOTONS[:200], debias=True)["fwhm_debiased_ev"] == \
        pytest.approx(by_the_client(PHOTONS[:200])["fwhm_debiased_ev"], rel=1e-4)


def layouts(values):
    yield from (values.tolist(), pd.Series(values), values.astype(">f8"), values.astype(object),
                np.repeat(values, 2)[::2], values[::-1].copy()[::-1],
                np.frombuffer(b"." + values.astype(float).tobytes(), offset=1),
                np.frombuffer(values.astype(float).tobytes()))


def test_any_layout_of_the_same_numbers_gives_the_same_result():
    expected = kalpha.fit(PHOTONS)
    assert expected["status"] == "ok" and expected["fwhm_ev"] == pytest.approx(3, abs=0.15)
    spoiled = np.concatenate([PHOTONS, [np.nan, np.inf, -np.inf, 1e308]])
    masked = np.ma.masked_equal(np.concatenate([PHOTONS, np.full(500, 5900.0)]), 5900)
    for energies in (*layouts(PHOTONS), spoiled, masked):
        assert kalpha.fit(energies) == expected
    for counts in (*layouts(COUNTS), *(COUNTS.astype(kind) for kind in ("u2", "i4", "u8", "f4", "q"))):
        assert kalpha.fit_histogram(EDGES, counts) == expected
    for edges in (*layouts(EDGES), EDGES.astype("f4")):
        assert kalpha.fit_histogram(edges, COUNTS) == expected


@pytest.mark.parametrize("rounded", [np.rint(PHOTONS).astype(int), np.rint(2 * PHOTONS) / 2,
                                     PHOTONS.round(1).astype("f4")])
def test_rounded_energies_get_bins_that_suit_them(rounded):
    result = kalpha.fit(rounded)
    assert result["status"] == "ok"
    assert result["fwhm_ev"] == pytest.approx(kalpha.fit(PHOTONS)["fwhm_ev"], abs=0.03)
    assert "rounded to" in kalpha.fit(rounded, bin_width=0.25)["hint"]


@pytest.mark.parametrize("energies, hint", [
    ([], ""), (np.full(1000, np.nan), ""), (PHOTONS[:50], ""), (PHOTONS / 1000, "keV"),
    (PHOTONS + 1e6, "none in range")])
def test_too_few_energies_give_a_status(energies, hint):
    result = kalpha.fit(energies)
    assert result["status"] == "too_few_counts" and result["fwhm_ev"] is None
    assert hint in (result["hint"] or "")


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1, 1e300])
def test_an_impossible_count_spoils_only_its_row(bad):
    counts = np.array([COUNTS] * 3, float)
    counts[1, 100] = bad
    first, second, third = kalpha.fit_histogram(EDGES, counts)
    assert first == third and first["status"] == "ok"
    assert second["status"] == "not_converged" and second["fwhm_ev"] is None and "count" in second["hint"]


def test_weighted_counts_get_a_warning():
    assert "not whole" in kalpha.fit_histogram(EDGES, COUNTS * 0.3217)["hints"][-1]


@pytest.mark.parametrize("arguments, named", [
    ((PHOTONS.reshape(2, -1),), "one dimension"), ((5900,), "one dimension"), ((None,), "one dimension"),
    ((["5900"],), "real numbers"), ((PHOTONS + 0j,), "real numbers"), ((PHOTONS > 0,), "real numbers"),
    (({1: 2},), "real numbers"), ((EDGES[1:], COUNTS), "shape"), ((COUNTS, EDGES), "first"),
    ((EDGES, COUNTS[None, None]), "shape"), ((EDGES[None], COUNTS), "shape"), (([], []), "shape"),
    (([5900], []), "shape"), ((EDGES, 3), "shape"), ((EDGES[::-1], COUNTS), "equal steps"),
    ((np.geomspace(5860, 5930, 281), COUNTS), "equal steps"), ((EDGES * np.nan, COUNTS), "finite"),
    ((np.where(EDGES == 5900, np.nan, EDGES), COUNTS), "finite"), ((EDGES / 1000, COUNTS), "keV"),
    ((EDGES + 500, COUNTS), "do not hold MnKAlpha"), ((EDGES[::70], COUNTS[:4]), "4 bins"),
    ((np.linspace(5860, 5930, 20001), np.ones(20000)), "20000 bins")])
def test_wrong_arrays_are_refused(arguments, named):
    with pytest.raises((ValueError, TypeError), match=named):
        (kalpha.fit if len(arguments) == 1 else kalpha.fit_histogram)(*arguments)


@pytest.mark.parametrize("options, named", [
    ({"tails": True}, "did you mean 'tail'"), ({"tail": "off"}, "True or False"),
    ({"line": "MnKAlfa"}, "did you mean 'MnKAlpha'"), ({"line": 5}, "line"), ({"method": "x"}, "mle"),
    ({"line": {**DOUBLET, "area": [1]}}, "one length"), ({"line": {**DOUBLET, "area": [1, -1]}}, "area"),
    ({"line": {"name": "n", **dict.fromkeys(list(DOUBLET)[1:], [1] * 40)}}, "1 to 32"),
    ({"range": (5930, 5860)}, "does not hold"), ({"range": 3}, "range"), ({"range": (0, 1e300)}, "bins"),
    ({"bin_width": 0}, "above 0"), ({"bin_width": 1e-320}, "bins"), ({"hold": {"fwhm": 3}}, "fwhm_ev"),
    ({"hold": {"scale": np.nan}}, "finite"), ({"hold": {"neighbour_ratio": 1}}, "no such neighbour"),
    ({"neighbours": ["CrKBeta"] * 3}, "at most 2"), ({"auto_model": True}, "only the daemon"),
    ({"line": "gaussian:x"}, "gaussian:EV"), ({"debias": True, "high_tail": True}, "debias")])
def test_wrong_options_are_refused(options, named):
    with pytest.raises((ValueError, TypeError), match=named):
        kalpha.fit(PHOTONS, **options)


def test_a_whole_spectrum_is_cut_to_the_line():
    edges = np.arange(0, 10000.1, 0.25)
    counts = np.histogram(PHOTONS, edges)[0]
    assert kalpha.fit_histogram(edges, counts) == kalpha.fit(PHOTONS)
    assert kalpha.fit_histogram(edges, counts, range=(5880, 5910)) == kalpha.fit(PHOTONS, range=(5880, 5910))


def test_batches_and_threads_give_the_results_of_single_calls():
    rows = np.random.default_rng(4).poisson(COUNTS / 10, (600, 280))
    singly = [kalpha.fit_histogram(EDGES, row) for row in rows]
    assert len({result["fwhm_ev"] for result in singly}) == len(rows)
    with ThreadPoolExecutor(4) as pool:
        batches = pool.map(lambda counts: kalpha.fit_histogram(EDGES, counts),
                           [rows, rows.astype(float), np.asfortranarray(rows), rows])
    assert all(batch == singly for batch in batches)
    assert kalpha.fit_histogram(EDGES, rows[:0]) == []


def test_other_threads_run_during_a_batch_and_a_signal_ends_it():
    class Interrupted(Exception):
        pass

    def interrupt(*_):
        raise Interrupted

    def from_another_thread():
        started.wait()
        signal.raise_signal(signal.SIGUSR1)

    rows, started, results = np.tile(COUNTS, (20000, 1)), threading.Event(), []
    previous, interval = signal.signal(signal.SIGUSR1, interrupt), sys.getswitchinterval()
    sys.setswitchinterval(1000)  # the other thread runs only if this one lets go of the GIL
    try:
        threading.Thread(target=from_another_thread).start()
        with pytest.raises(Interrupted):
            started.set()
            results += kalpha.fit_histogram(EDGES, rows, tail=True)
        assert not results
    finally:
        sys.setswitchinterval(interval)
        signal.signal(signal.SIGUSR1, previous)


def test_a_result_is_a_dictionary_that_can_be_saved():
    result = kalpha.fit(PHOTONS)
    assert json.loads(json.dumps(result)) == pickle.loads(pickle.dumps(result)) == copy.copy(result) == result
    assert isinstance(result["counts"], int) and isinstance(result["dof"], int)


def test_calls_keep_no_references():
    rows = np.array([COUNTS] * 2)
    before = sys.getrefcount(rows), sys.getrefcount(EDGES)
    for _ in range(10):
        kalpha.fit_histogram(EDGES, rows)[1].histogram()
    assert (sys.getrefcount(rows), sys.getrefcount(EDGES)) == before


def test_a_result_knows_its_counts_or_says_that_they_changed():
    counts = np.array([COUNTS // 2, COUNTS])
    single, batch = kalpha.fit_histogram(EDGES, counts[1]), kalpha.fit_histogram(EDGES, counts)
    assert np.array_equal(batch[1].histogram()["counts"], COUNTS)
    counts += 1
    assert single.histogram()["model"].sum() == pytest.approx(COUNTS.sum(), rel=1e-4)
    with pytest.raises(ValueError, match="changed"):
        batch[1].histogram()


def test_plot_draws_counts_model_and_residuals(tmp_path):
    result = kalpha.fit(PHOTONS)
    figure = kalpha.plot(result)
    spectrum, residuals = figure.axes
    assert f"FWHM {result['fwhm_ev']:.2f} ± " in spectrum.get_title()
    assert np.array_equal(spectrum.patches[0].get_data().values, COUNTS)
    assert np.square(residuals.lines[0].get_ydata()).sum() == pytest.approx(result["deviance"], rel=1e-3)
    not_tex = kalpha.fit(PHOTONS, line={**DOUBLET, "name": r"$\x$"})
    assert kalpha.plot(not_tex, ax=spectrum, log=True) is figure
    figure.savefig(tmp_path / "fit.png")
    assert kalpha.plot(kalpha.fit([])).axes[0].get_title() == "MnKAlpha: too few counts"
    with pytest.raises(TypeError, match="Client.histogram"):
        kalpha.plot(dict(result))
