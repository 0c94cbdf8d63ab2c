"""From fit options to libkalpha's model. Shapes and models are cached: making one costs more than a fit."""
from __future__ import annotations

import difflib
import functools
import importlib.resources
import math
import numbers
import re
from typing import Any, Iterable, Mapping, NamedTuple, Optional

import numpy as np

from ._errors import FitUnavailable

try:
    from . import _native as native
    _import_error = None
except ImportError as error:
    _import_error = error

__all__ = ["Line", "Model", "model_for", "native"]

_DEFAULTS = dict(line="MnKAlpha", range=None, bin_width=None, method="mle", tail=False, high_tail=False,
                 free_scale=False, sloped_background=False, neighbours=(), hold=(), min_counts=100,
                 auto_model=False, interval=True, debias=False)
# The parameters that each switch sets free. Holding one of them sets the others free.
_FREED_BY = dict(tail=("tail_fraction", "tail_tau_ev"), high_tail=("high_tail_fraction", "high_tail_tau_ev"),
                 free_scale=("scale",), sloped_background=("background_slope",))
_NUMBER = r" *(\d+\.?\d*(?:[eE][-+]?\d+)?) *"
_COMPONENT_KEYS = "center_ev", "lorentz_fwhm_ev", "area"


class Line(NamedTuple):
    shape: object
    name: str
    peak_ev: float
    low_ev: float
    high_ev: float
    bin_width_ev: float
    approximate: bool


class Model(NamedTuple):
    native: object
    line: Line
    range_ev: Optional[tuple[float, float]]
    bin_width_ev: Optional[float]
    blank: dict[str, Any]  # a result with no numbers


def _why_unavailable() -> str:
    note = importlib.resources.files("kalpha") / "not_compiled.txt"
    cause = note.read_text(encoding="utf-8").strip() if note.is_file() else _import_error
    return ("fits without a daemon need kalpha's compiled part. Install a C compiler, CMake, pkg-config, "
            "libcerf and Python's headers (on Debian: apt install gcc cmake make pkg-config libcerf-dev "
            "python3-dev), then install kalpha again with pip's --force-reinstall --no-cache-dir --no-deps. "
            f"The cause: {cause}")


def _unknown(what: str, name: Any, known: Iterable[str]) -> str:
    close = difflib.get_close_matches(str(name), list(known), 1)
    return f"unknown {what} {name!r}; " + (f"did you mean {close[0]!r}?" if close else
                                           f"known are {', '.join(known)}")


def _number(name: str, value: Any) -> float:
    if not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name}: {value!r} is not a finite number")
    return float(value)


def _switch(name: str, value: Any) -> bool:
    if value not in (True, False):
        raise ValueError(f"{name} must be True or False; only the model that is asked for is fitted")
    return bool(value)


def _pairs(name: str, value: Any) -> dict[str, Any]:
    try:
        return dict(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name}: {value!r} is not a dictionary") from None


def _own_line(described: dict[str, Any]) -> tuple[str, tuple[tuple[float, ...], ...]]:
    columns: list[Any] = [described.get(key) for key in _COMPONENT_KEYS]
    if not isinstance(described.get("name"), str) or \
            not all(isinstance(column, tuple) and len(column) == len(columns[0]) for column in columns):
        raise ValueError("line: a line of your own needs a name, and lists of one length in "
                         + ", ".join(_COMPONENT_KEYS))
    return described["name"], tuple(tuple(_number("line", value) for value in row) for row in zip(*columns))


@functools.lru_cache(maxsize=64)
def _line(given: Any) -> Line:
    if not isinstance(given, str):
        made = native.shape(*_own_line(_pairs("line", given)))
    elif gaussian := re.fullmatch(rf"(?i)gauss\w*:{_NUMBER}", given):
        center_ev = float(gaussian[1])
        made = native.shape(f"gaussian:{center_ev:.10g}", ((center_ev, 0, 1),))
    else:
        made = native.shape(given)
    if made is None:
        raise ValueError(_unknown("line", given, [*native.LINES, "gaussian:EV"]))
    return Line(*made)


def _range(given: Any, line: Line) -> tuple[float, float]:
    if isinstance(given, str) and (ends := re.fullmatch(f"{_NUMBER}:{_NUMBER}", given)):
        given = float(ends[1]), float(ends[2])
    if not isinstance(given, tuple) or len(given) != 2:
        raise ValueError("range must be (low, high) in eV, such as (5860, 5930)")
    low, high = (_number("range", end) for end in given)
    if not low <= line.peak_ev <= high:
        raise ValueError(f"range ({low:g}, {high:g}) does not hold {line.name}, at {line.peak_ev:g} eV")
    return low, high


def _settings(options: dict[str, Any]) -> tuple[tuple[int, float], ...]:
    held = {name: _number(f"hold: {name}", value) for name, value in _pairs("hold", options["hold"]).items()}
    for name in held:
        if name not in native.PARAMETERS:
            raise ValueError(_unknown("parameter", name, native.PARAMETERS))
    free = [(name, math.nan) for switch, names in _FREED_BY.items() for name in names
            if _switch(switch, options[switch]) or held.keys() & names]
    return tuple((native.PARAMETERS.index(name), value) for name, value in [*free, *held.items()])


@functools.lru_cache(maxsize=256)
def _model(given: tuple[tuple[str, Any], ...]) -> Model:
    if _import_error:
        raise FitUnavailable(_why_unavailable())
    for name, _ in given:
        if name not in _DEFAULTS:
            raise TypeError(_unknown("fit option", name, _DEFAULTS))
    options: dict[str, Any] = {**_DEFAULTS, **{name: value for name, value in given if value is not None}}
    if _switch("auto_model", options["auto_model"]):
        raise ValueError("auto_model: only the daemon and `kalpha fit` choose a model; ask for tail=True, "
                         "high_tail=True or neighbours=[...]")
    method = str(options["method"]).lower().replace("_", "-")
    if method not in native.METHODS:
        raise ValueError(_unknown("method", options["method"], native.METHODS))
    line, others = _line(options["line"]), options["neighbours"]
    neighbours = [_line(other) for other in (others if isinstance(others, tuple) else (others,))]
    width = options["bin_width"]
    if width is not None and _number("bin_width", width) <= 0:
        raise ValueError("bin_width must be a number of eV above 0")
    settings, debias = _settings(options), _switch("debias", options["debias"])
    if debias and (neighbours or native.PARAMETERS.index("high_tail_fraction") in dict(settings)):
        raise ValueError("debias: the simulations know neither a high tail nor neighbours")
    made = native.model(tuple(one.shape for one in (line, *neighbours)), settings,
                        native.METHODS.index(method), _number("min_counts", options["min_counts"]),
                        _switch("interval", options["interval"]), debias)
    blank = {"line": line.name, "method": method, "status": None, **dict.fromkeys(native.FIELDS),
             "neighbours": tuple(one.name for one in neighbours)}
    return Model(made, line, None if options["range"] is None else _range(options["range"], line),
                 None if width is None else float(width), blank)


def _hashable(value: Any) -> Any:
    if isinstance(value, Mapping):
        return tuple((key, _hashable(item)) for key, item in value.items())
    if isinstance(value, np.ndarray):
        return _hashable(value.tolist())
    return tuple(map(_hashable, value)) if isinstance(value, (list, tuple, set)) else value


def model_for(options: dict[str, Any]) -> Model:
    key = tuple(options.items())
    try:
        hash(key)
    except TypeError:
        key = _hashable(options)
    return _model(key)
