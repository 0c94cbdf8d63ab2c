"""libkalpha against lmfit, iminuit and GSL, on the same histograms, line shape and Poisson likelihood.

    fits.py [BUILD]

The histograms are Mn K-alpha at 2.5 eV: 10,000 photons in 280 bins, and 200 more of flat background.
Every fit gives errors. libkalpha finds its start on the clock; the peers are handed that start for nothing.
The peers evaluate one Voigt profile for each component and bin, the least that they can: they integrate over
a bin by adding its variance to the Gaussian's. Times are of the CPU, for one thread.
"""
import json
import statistics
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import lmfit
import numpy as np
from iminuit import Minuit
from scipy.signal import lfilter
from scipy.special import voigt_profile, xlogy

REPEATS = 7
HISTOGRAMS = 64
PEER_HISTOGRAMS = 12
BIN_EV = 0.25
EDGES = 5860 + BIN_EV * np.arange(281)
CENTERS = EDGES[:-1] + BIN_EV / 2
TAIL_CENTERS = CENTERS[0] + BIN_EV * np.arange(400)  # the tail draws on photons from above the range
FWHM_PER_SIGMA = np.sqrt(8 * np.log(2))


class Line:
    def __init__(self, program):
        described = json.loads(subprocess.check_output([program, "line"]))
        self.peak = described["peak_ev"]
        self.center, self.width, self.area = np.array(described["components"]).T

    def histogram(self, rng, photons, tail_fraction=0.0):
        part = rng.choice(len(self.area), photons, p=self.area / self.area.sum())
        energy = self.center[part] + self.width[part] / 2 * rng.standard_cauchy(photons)
        energy += rng.normal(0, 2.5 / FWHM_PER_SIGMA, photons)
        energy -= (rng.random(photons) < tail_fraction) * rng.exponential(10, photons)
        background = rng.uniform(EDGES[0], EDGES[-1], photons // 50)
        return np.histogram(np.concatenate([energy, background]), EDGES)[0].astype(float)

    def shares(self, centers, fwhm, peak):
        sigma = np.sqrt((fwhm / FWHM_PER_SIGMA) ** 2 + BIN_EV ** 2 / 12)
        offsets = centers - (self.center + peak - self.peak)[:, None]
        return BIN_EV * self.area @ voigt_profile(offsets, sigma, self.width[:, None] / 2)

    def expected(self, fwhm, peak, signal, background, fraction=None, tau=None):
        if fraction is None:
            return signal * self.shares(CENTERS, fwhm, peak) + background * BIN_EV
        shares = self.shares(TAIL_CENTERS, fwhm, peak)
        kept = np.exp(-BIN_EV / tau)
        near = 1 - (1 - kept) * tau / BIN_EV
        tail = lfilter([near, 1 - kept - near], [1, -kept], shares[::-1])[::-1]
        return signal * (shares + fraction * (tail - shares))[:len(CENTERS)] + background * BIN_EV


def deviances(counts, expected):
    return 2 * (expected - counts + xlogy(counts, counts / expected))


def fit_lmfit(line, counts, start, tail=False, priors=None):
    parameters = lmfit.Parameters()
    for name, value in start.items():
        parameters.add(name, value, min=-np.inf if name == "peak" else 0)
    if tail:
        parameters.add("fraction", priors["fraction"][0] if priors else 0.1, min=0, max=1)
        parameters.add("tau", priors["tau"][0] if priors else 9, min=1, max=70)

    def residuals(values):
        expected = line.expected(**values.valuesdict())
        of_bins = np.sign(expected - counts) * np.sqrt(np.abs(deviances(counts, expected)))
        if not priors:
            return of_bins
        return np.append(of_bins, [(values[name] - mean) / width for name, (mean, width) in priors.items()])

    # The tolerance is 1e-4 in a deviance of about 300.
    fwhm = lmfit.minimize(residuals, parameters, scale_covar=False, ftol=3e-7).params["fwhm"]
    return fwhm.value, fwhm.stderr


def fit_iminuit(line, counts, start):
    def cost(fwhm, peak, signal, background):
        return deviances(counts, line.expected(fwhm, peak, signal, background)).sum()

    minuit = Minuit(cost, **start)
    minuit.errordef = Minuit.LEAST_SQUARES
    minuit.errors = (0.1, 0.03, 100, 0.5)
    minuit.limits["fwhm", "signal", "background"] = (0, None)
    minuit.migrad()  # at its default strategy, this gives the errors too
    return minuit.values["fwhm"], minuit.errors["fwhm"]


def check(name, optima, ours, tolerance_ev=0.002):
    for index, ((fwhm, error), (our_fwhm, our_error)) in enumerate(zip(optima, ours)):
        errors_agree = error is None or abs(error / our_error - 1) < 0.15  # lmfit gives none at a bound
        if not (abs(fwhm - our_fwhm) < tolerance_ev and errors_agree):
            raise RuntimeError(f"histogram {index}: {name} finds {fwhm} ± {error}, "
                               f"kalpha {our_fwhm} ± {our_error}")


def measure(build: Path) -> dict[str, list[float]]:
    """Seconds for one fit, once for each repeat. Raises RuntimeError if a peer finds another optimum."""
    program = build / "bench" / "bench_fit"
    line = Line(program)
    rng = np.random.default_rng(1)
    plain = [line.histogram(rng, 10000) for _ in range(HISTOGRAMS)]
    tailed = [line.histogram(rng, 10000, 0.2) for _ in range(HISTOGRAMS)]
    samples = np.array([(counts, counts + line.histogram(rng, 100), with_tail)
                        for counts, with_tail in zip(plain, tailed)]).tobytes()
    seconds: dict[str, list[float]] = {}
    for _ in range(REPEATS):
        native = json.loads(subprocess.check_output([program], input=samples))
        starts, priors = native.pop("starts"), native.pop("priors", None)  # release 0.1 has none
        starts["kalpha_array"] = starts["kalpha_tail"]
        peers = [("lmfit", fit_lmfit, plain, "kalpha", 0.002),
                 ("iminuit", fit_iminuit, plain, "kalpha", 0.002),
                 ("lmfit_tail", partial(fit_lmfit, tail=True), tailed, "kalpha_tail", 0.01),
                 ("lmfit_array", partial(fit_lmfit, tail=True, priors=priors), tailed, "kalpha_array", 0.01)]
        for name, case in native.items():
            seconds.setdefault(name, []).append(case["seconds"])
        kernels = [(name, "kalpha") for name in native if name.startswith("kernel_")]
        for name, same_as in [("gsl", "kalpha"), ("kalpha_warm", "kalpha_grown"),
                              ("kalpha_priors", "kalpha_array"), *kernels]:
            if name in native:
                check(name, native[name]["optima"], native[same_as]["optima"])
        for name, fit, histograms, same_as, tolerance_ev in (peer for peer in peers if peer[3] in native):
            work = list(zip(histograms, starts[same_as]))[:PEER_HISTOGRAMS]
            began = time.thread_time()
            optima = [fit(line, counts, start) for counts, start in work]
            seconds.setdefault(name, []).append((time.thread_time() - began) / len(work))
            check(name, optima, native[same_as]["optima"], tolerance_ev)
    return seconds


def main():
    seconds = measure(Path(sys.argv[1] if len(sys.argv) > 1 else "build"))
    for name, times in seconds.items():
        ours = statistics.median(seconds[name.replace("lmfit", "kalpha") if "lmfit" in name else "kalpha"])
        median = statistics.median(times)
        print(f"{name:16} {median * 1e6:10.2f} µs ({min(times) * 1e6:.2f} to {max(times) * 1e6:.2f}) "
              f"{median / ours:8.2f} ×")


if __name__ == "__main__":
    main()
