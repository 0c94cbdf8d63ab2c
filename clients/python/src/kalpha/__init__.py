"""Energy resolutions of microcalorimeters: fit and plot your own data, or ask, follow and feed a kalphad."""
from ._client import Client
from ._errors import CommandError, FitUnavailable, KalphaError, Timeout
from ._fit import Fit, fit, fit_histogram
from ._messages import FitOptions, Message, Result, Update, records
from ._plot import plot
from ._publisher import Publisher

__version__ = "0.1.0"
__all__ = ["Client", "CommandError", "Fit", "FitOptions", "FitUnavailable", "KalphaError", "Message",
           "Publisher", "Result", "Timeout", "Update", "fit", "fit_histogram", "plot", "records"]
