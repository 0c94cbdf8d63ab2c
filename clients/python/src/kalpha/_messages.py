"""The shapes of the daemon's messages. They are plain dictionaries, in which an unknown is None."""
import math
from typing import Any, Iterable, Literal, Mapping, NamedTuple, Optional, Sequence, TypedDict, Union

Message = dict[str, Any]

_TEXTS = {"line", "method", "status", "hint", "height", "name", "kind", "text", "state", "message", "source",
          "reason", "limited_by", "limit_text", "label", "verdict"}


class _OfRecords(TypedDict, total=False):
    predicted_fwhm_ev: Optional[float]  # only if the height is "own_filter"


class Result(_OfRecords):
    """A fit. The numbers are None unless the status is "ok" or "poor_fit"; `channel` is None for a sum."""
    channel: Optional[int]
    line: str
    method: str
    status: str
    hint: Optional[str]
    hints: list[str]
    limited_by: Optional[str]
    limit_text: Optional[str]
    fwhm_ev: Optional[float]
    fwhm_err_ev: Optional[float]
    fwhm_lo_ev: Optional[float]
    fwhm_hi_ev: Optional[float]
    fwhm_debiased_ev: Optional[float]
    peak_ev: Optional[float]
    peak_err_ev: Optional[float]
    signal: Optional[float]
    signal_err: Optional[float]
    background_per_ev: Optional[float]
    background_err_per_ev: Optional[float]
    background_slope: Optional[float]
    background_slope_err: Optional[float]
    scale: Optional[float]
    scale_err: Optional[float]
    tail_fraction: Optional[float]
    tail_fraction_err: Optional[float]
    tail_tau_ev: Optional[float]
    tail_tau_err_ev: Optional[float]
    high_tail_fraction: Optional[float]
    high_tail_fraction_err: Optional[float]
    high_tail_tau_ev: Optional[float]
    high_tail_tau_err_ev: Optional[float]
    neighbours: list[str]
    counts: int
    deviance: Optional[float]
    dof: Optional[int]
    p_value: Optional[float]
    start_time: Optional[float]
    end_time: Optional[float]
    rate_hz: Optional[float]
    stale: bool
    height: str
    cut_fraction: Optional[float]
    drift_ev: Optional[float]


class FitOptions(TypedDict, total=False):
    """The keywords that `refit`, `histogram`, `compare` and `configure` take besides their own."""
    line: Union[str, Message]
    range: Sequence[float]
    bin_width: float
    method: str
    tail: Union[bool, Literal["auto"]]
    high_tail: Union[bool, Literal["auto"]]
    auto_model: bool
    auto_terms: Sequence[str]
    free_scale: bool
    sloped_background: bool
    hold: Mapping[str, float]
    min_counts: int


class Update(NamedTuple):
    topic: str
    body: Message

    @property
    def kind(self) -> str:
        """The topic's first word: resolution, line, array, alert or status."""
        return self.topic.partition("/")[0]


def records(rows: Iterable[Mapping[str, Any]]) -> list[Message]:
    """Flat copies for `pandas.DataFrame`: unknown numbers are NaN, and before.counts is before_counts."""
    def flatten(row: Mapping[str, Any], prefix: str = "") -> Message:
        flat: Message = {}
        for key, value in row.items():
            if isinstance(value, Mapping):
                flat.update(flatten(value, f"{prefix}{key}_"))
            else:
                flat[prefix + key] = math.nan if value is None and key not in _TEXTS else value
        return flat
    return [flatten(row) for row in rows]


def scan_rows(scan: Message) -> list[Message]:
    """A row for each channel at each step, which says whether that step is the channel's best."""
    bests = {best["channel"]: best for best in scan["best"]}
    return records({"step": number, **{key: step[key] for key in ("label", "start_time", "end_time", "open")},
                    **result, "best": step["label"] == bests[result["channel"]]["label"],
                    "tied": step["label"] in bests[result["channel"]]["tied"]}
                   for number, step in enumerate(scan["steps"], 1) for result in step["results"])
