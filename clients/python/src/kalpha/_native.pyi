"""The compiled part, from ../../native. Shapes and models are opaque."""
from typing import Any, Optional, TypeVar

from numpy.typing import NDArray

FIELDS: tuple[str, ...]
LINES: list[str]
METHODS: list[str]
PARAMETERS: list[str]
MAX_BINS: int

# The model; counts, with a histogram in each row; the first column to fit, and how many; that column's low
# edge, and the bins' width.
Source = tuple[object, NDArray[Any], int, int, float, float]
_Kind = TypeVar("_Kind", bound=dict[str, Any])

def shape(name: str, components: tuple[tuple[float, ...], ...] = ...
          ) -> Optional[tuple[object, str, float, float, float, float, bool]]:
    """The members of _model.Line, or None for an unknown name. A component is (centre, width, area)."""

def model(shapes: tuple[object, ...], settings: tuple[tuple[int, float], ...], method: int, min_counts: float,
          interval: bool, debias: bool) -> object:
    """The first shape is the line's. Each setting holds a parameter, or with NaN sets it free."""

def grid(edges: NDArray[Any]) -> tuple[float, float]:
    """The first edge and the step. Raises ValueError if the steps differ."""

def fit(source: Source, kind: type[_Kind], blank: dict[str, Any]) -> list[_Kind]:
    """A filled copy of `blank` for each row, with the attributes `_source` and `_row`."""

def expected(source: Source) -> Optional[bytes]:
    """The model that is fitted to the first row, as float64; None if there is no fit."""
