"""Client for kalphad: ask for resolutions, follow them live, and publish events."""
from ._client import Client
from ._errors import CommandError, KalphaError, Timeout
from ._messages import FitOptions, Message, Result, Update, records
from ._publisher import Publisher

__version__ = "0.1.0"
__all__ = ["Client", "CommandError", "FitOptions", "KalphaError", "Message", "Publisher", "Result", "Timeout",
           "Update", "records"]
