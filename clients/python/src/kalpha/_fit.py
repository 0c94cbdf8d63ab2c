"""Fits without a daemon."""
from __future__ import annotations

import math
import re
from typing import Any, Optional

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _model
from ._messages import Message
from ._model import Model, model_for

_MIN_BINS = 8
_FLOAT, _INTEGER = np.dtype(np.float64), np.dtype(np.int64)
_ROUNDINGS_EV = 1.0, 0.5, 0.1  # as energies are stored
_ROUNDING_EVIDENCE = 30  # so many energies are not all round by chance
_FINE_ROUNDING = 20  # with more steps than this in a bin, bins fill evenly enough


class Fit(dict[str, Any]):
    """A result, as a dictionary with the daemon's field names. A copy or a pickle is a plain dictionary."""
    __slots__ = "_source", "_row"
    _source: tuple[object, NDArray[Any], int, int, float, float]
    _row: int

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)

    def histogram(self) -> Message:
        """What was fitted, as `Client.histogram` gives it, in arrays. `model` is None if there is no fit."""
        model, array, first, bins, low_ev, width_ev = self._source
        counts = np.atleast_2d(array)[self._row, first:first + bins].astype(_FLOAT)
        if self["counts"] is not None and not math.isclose(counts.sum(), self["counts"]):
            raise ValueError("the batch's counts have been changed since this fit")
        expected = _model.native.expected((model, counts, 0, bins, low_ev, width_ev))
        return {"low_ev": low_ev, "bin_width_ev": width_ev,
                "energy_ev": low_ev + (np.arange(bins) + 0.5) * width_ev, "counts": counts,
                "model": expected and np.frombuffer(expected).copy(), "result": self}


def _numbers(name: str, given: ArrayLike, keep: np.dtype[Any] = _FLOAT) -> NDArray[Any]:
    """An aligned, contiguous array of float64, or of `keep`. Masked values become NaN."""
    if type(given) is np.ndarray and (given.dtype is _FLOAT or given.dtype is keep) and given.flags.carray:
        return given
    try:
        array: NDArray[Any] = np.asanyarray(given)
        if array.dtype.kind not in "iufO":
            raise TypeError(f"its type is {array.dtype}")
        return np.array(np.ma.filled(array.astype(_FLOAT), math.nan), order="C")  # type: ignore
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must be an array of real numbers: {error}") from None


def _add_hint(result: Fit, hint: str, gravest: bool = False) -> None:
    result["hints"].insert(0 if gravest else len(result["hints"]), hint)
    result["hint"] = result["hints"][0]


def _run(model: Model, counts: NDArray[Any], first: int, bins: int, low_ev: float,
         width_ev: float) -> list[Fit]:
    results = _model.native.fit((model.native, counts, first, bins, low_ev, width_ev), Fit, model.blank)
    approximate = model.line.approximate
    for result in results:
        if result["hint"]:  # libkalpha names flags, which are keywords here
            _add_hint(result, re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_") + "=True",
                                     result["hint"]))
        if type(result["counts"]) is float:
            _add_hint(result, "the counts are not whole numbers; errors hold only for unweighted counts")
        if approximate and result["fwhm_ev"] is not None:
            _add_hint(result, f"the natural shape of {model.line.name} is approximate, so the FWHM is too")
    return results


def _check_bins(bins: int, low_ev: float, width_ev: float) -> None:
    if not _MIN_BINS <= bins <= _model.native.MAX_BINS:
        raise ValueError(f"{low_ev:g} to {low_ev + bins * width_ev:g} eV has {bins} bins of {width_ev:g} eV, "
                         f"and a fit takes {_MIN_BINS} to {_model.native.MAX_BINS}; set range")


def _rounding_ev(energies: NDArray[Any], width_ev: float) -> Optional[float]:
    """The step to which the energies were rounded, if bins of this width would show it."""
    if len(energies) < _ROUNDING_EVIDENCE:
        return None
    sample = energies[::len(energies) // (4 * _ROUNDING_EVIDENCE) + 1]
    for step in _ROUNDINGS_EV:
        if width_ev < _FINE_ROUNDING * step and \
                (abs(sample - step * np.rint(sample / step)) <= abs(sample) * np.finfo(np.float32).eps).all():
            return step
    return None


def fit(energies_ev: ArrayLike, **options: Any) -> Fit:
    """Fit a line, by default Mn Kα, to one channel's energies. NaN and masked values are left out.

    The options are the FitOptions, and `neighbours`, `interval` and `debias`. Only the model that is asked
    for is fitted. Counts that allow no fit give a result with a `status` and a `hint`; arguments that make no
    sense raise ValueError or TypeError.
    """
    model = model_for(options)
    energies = _numbers("energies_ev", energies_ev)
    if energies.ndim != 1:
        raise ValueError(f"energies_ev must have one dimension, but its shape is {energies.shape}")
    low_ev, high_ev = model.range_ev or (model.line.low_ev, model.line.high_ev)
    width_ev = model.bin_width_ev or model.line.bin_width_ev
    step_ev = _rounding_ev(energies[(energies >= low_ev) & (energies < high_ev)], width_ev)
    if step_ev and not model.bin_width_ev:  # whole steps in each bin, and edges between the values
        width_ev = step_ev * math.ceil(width_ev / step_ev - 1e-6)
        shift_ev = step_ev * (math.ceil(low_ev / step_ev - 1e-6) - 0.5) - low_ev
        low_ev, high_ev = low_ev + shift_ev, high_ev + shift_ev
    bins = math.ceil(min((high_ev - low_ev) / width_ev, 1e18) - 1e-6)
    _check_bins(bins, low_ev, width_ev)
    inside = energies[(energies >= low_ev) & (energies < low_ev + bins * width_ev)]
    counts = np.bincount(((inside - low_ev) / width_ev).astype(np.intp), minlength=bins)
    result, = _run(model, counts.astype(_FLOAT), 0, bins, low_ev, width_ev)
    if step_ev and abs(math.remainder(width_ev, step_ev)) > 1e-6:
        _add_hint(result, f"the energies are rounded to {step_ev:g} eV, which fills bins of {width_ev:g} eV "
                          "unevenly; leave out bin_width", gravest=True)
    if not len(inside) and len(finite := energies[np.isfinite(energies)]):
        _add_hint(result, f"the energies run from {finite.min():g} to {finite.max():g} eV, none in range"
                          + _if_kev(finite.max(), model), gravest=True)
    return result


def _if_kev(greatest: float, model: Model) -> str:
    return "; if they are keV, multiply them by 1000" if greatest < model.line.peak_ev / 50 else ""


def _columns(model: Model, low_ev: float, width_ev: float, bins: int) -> tuple[int, int]:
    """The first bin to fit, and how many: the same as `kalpha fit` takes from a histogram's file."""
    line, high_ev = model.line, low_ev + bins * width_ev
    if not low_ev <= line.peak_ev <= high_ev:
        raise ValueError(f"edges_ev run from {low_ev:g} to {high_ev:g}, and do not hold {line.name}, at "
                         f"{line.peak_ev:g} eV{_if_kev(high_ev, model) or '; choose another with line='}")
    if model.bin_width_ev and abs(model.bin_width_ev / width_ev - 1) > 1e-3:
        raise ValueError(f"bin_width: a histogram keeps its own bins, of {width_ev:g} eV")
    span_ev = line.high_ev - line.low_ev
    far = low_ev < line.low_ev - span_ev or high_ev > line.high_ev + span_ev or bins > _model.native.MAX_BINS
    if not (model.range_ev or far):
        return 0, bins
    first, end = (math.ceil(min(max((energy_ev - low_ev) / width_ev - 0.5 - 1e-6, 0), bins))
                  for energy_ev in model.range_ev or (line.low_ev, line.high_ev))
    return first, end - first


def fit_histogram(edges_ev: ArrayLike, counts: ArrayLike, **options: Any) -> Any:
    """As `fit`, for counts in bins of equal width. `edges_ev` has one more entry, as from numpy.histogram.

    If `counts` has two dimensions, each row is a histogram, and the answer is a list of results. Other
    threads run meanwhile, so several can share the work.
    """
    model = model_for(options)
    edges, array = _numbers("edges_ev", edges_ev), _numbers("counts", counts, _INTEGER)
    if edges.ndim != 1 or len(edges) < 2 or not 1 <= array.ndim <= 2 or array.shape[-1] != len(edges) - 1:
        swapped = "; numpy.histogram returns the counts first" * (array.shape == (edges.size + 1,))
        raise ValueError("for N bins, edges_ev must have the shape (N + 1,), and counts (N,) or (rows, N); "
                         f"they have {edges.shape} and {array.shape}{swapped}")
    low_ev, width_ev = _model.native.grid(edges)
    first, bins = _columns(model, low_ev, width_ev, len(edges) - 1)
    low_ev += first * width_ev
    _check_bins(bins, low_ev, width_ev)
    if array.ndim == 1:  # the copy is for Fit.histogram, in case the caller goes on counting
        return _run(model, array.copy(), first, bins, low_ev, width_ev)[0]
    return _run(model, array, first, bins, low_ev, width_ev) if len(array) else []
