class KalphaError(Exception):
    """Whatever goes wrong between this package and a daemon."""


class Timeout(KalphaError, TimeoutError):
    """The other side stayed silent. The client or publisher can still be used."""


class CommandError(KalphaError):
    """A daemon refused a command, and changed nothing. `code` is the protocol's, such as "bad_value"."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code, self.message = code, message

    def __str__(self) -> str:
        return f"{self.message} ({self.code})"


class FitUnavailable(KalphaError, ImportError):
    """The package was installed without its compiled part. The message says what is missing."""
