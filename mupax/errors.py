"""Errors and warnings that a caller can act on."""


class InputError(ValueError):
    """A bad argument, file or setting. The message names it; the command prints no traceback."""


class NoMaskAcceptedError(InputError):
    """No masked input had a loss at or below the threshold."""


class MuPAXWarning(UserWarning):
    """The result is finite, but may not mean what the caller expects."""
