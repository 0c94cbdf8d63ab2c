"""A fit as a Matplotlib figure."""
from __future__ import annotations

from typing import Any, Mapping

import numpy as np

from ._fit import Fit


def _title(result: Mapping[str, Any]) -> str:
    name = ("" if result.get("channel") is None else f"channel {result['channel']}, ") + str(result["line"])
    status = result["status"].replace("_", " ")
    if result["fwhm_ev"] is None:
        return f"{name}: {status}"
    error = "" if result["fwhm_err_ev"] is None else f" ± {result['fwhm_err_ev']:.2f}"
    return f"{name}: FWHM {result['fwhm_ev']:.2f}{error} eV" + ("" if status == "ok" else f" ({status})")


def _residuals(counts: Any, model: Any) -> Any:
    """The signed root of each bin's deviance, which is nearly normal even for few counts."""
    model = np.maximum(model, 1e-300)
    deviance = 2 * (model - counts + counts * np.log(np.where(counts > 0, counts, model) / model))
    return np.sign(counts - model) * np.sqrt(np.maximum(deviance, 0))


def plot(fitted: Mapping[str, Any], *, ax: Any = None, log: bool = False) -> Any:
    """Draw a result of `fit` or `fit_histogram`, or what `Client.histogram` returned, and return the figure.

    A new figure has the residuals under the spectrum. With `ax`, only the spectrum is drawn, into those axes.
    """
    histogram = fitted.histogram() if isinstance(fitted, Fit) else fitted
    if not isinstance(histogram, Mapping) or not {"low_ev", "bin_width_ev", "result"} <= histogram.keys():
        raise TypeError("plot takes a result of fit or fit_histogram (not a copy of one), or the answer of "
                        "Client.histogram; a daemon's result has no counts to draw")
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("kalpha.plot needs Matplotlib, which comes with the extra kalpha[plot]") from error

    counts, model = np.asarray(histogram["counts"], float), histogram.get("model")
    edges = histogram["low_ev"] + histogram["bin_width_ev"] * np.arange(len(counts) + 1)
    centers = (edges[1:] + edges[:-1]) / 2
    lowest = ax
    if ax is None and model is None:
        lowest = ax = pyplot.subplots(constrained_layout=True)[1]
    elif ax is None:
        ax, lowest = pyplot.subplots(2, sharex=True, gridspec_kw={"height_ratios": [4, 1]},
                                     constrained_layout=True)[1]
        lowest.axhspan(-1, 1, color="0.9", linewidth=0)
        lowest.plot(centers, _residuals(counts, np.asarray(model)), ".", markersize=3)
        lowest.set_ylabel("residual (σ)")
    ax.stairs(counts, edges, label=f"{counts.sum():,.0f} counts")
    if model is not None:
        ax.plot(centers, model, label="fit")
    if log:
        ax.set_yscale("log")
    ax.set_xlim(edges[0], edges[-1])
    ax.set_ylim(bottom=0.5 if log else 0)
    ax.set_ylabel(f"counts per {histogram['bin_width_ev']:g} eV")
    ax.set_title(_title(histogram["result"]).replace("$", r"\$"))
    ax.legend(frameon=False)
    lowest.set_xlabel("energy (eV)")
    lowest.ticklabel_format(axis="x", useOffset=False)
    return ax.figure
