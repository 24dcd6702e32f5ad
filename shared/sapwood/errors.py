"""Errors whose message is one line that a user can act on."""


class SapwoodError(Exception):
    """The base of every error that Sapwood raises on purpose."""


class InputError(SapwoodError, ValueError):
    """A setting, file or argument is wrong."""


class FormatError(SapwoodError, ValueError):
    """Stored bytes are damaged, or come from a newer release."""


class NewerFormatError(FormatError):
    """Stored bytes are whole, but come from a newer release."""


class MessageError(SapwoodError, ValueError):
    """A message is not valid. `cause` is a short fixed word, fit for a metric label."""

    def __init__(self, cause: str, detail: str) -> None:
        super().__init__(detail)
        self.cause = cause
