"""Errors and warnings that a caller can act on."""

import inspect
import warnings


class InputError(ValueError):
    """A bad argument, file or setting. The message names it; the command prints no traceback."""


class NoMaskAcceptedError(InputError):
    """No masked input had a loss at or below the threshold."""


class UnsuitedError(InputError):
    """A method cannot explain this kind of input, or lacks an optional package."""


class MuPAXWarning(UserWarning):
    """The result is finite, but may not mean what the caller expects."""


def warn(message: str) -> None:
    """Issue a `MuPAXWarning` that points at the first caller outside this package."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in ("mupax", "functools"):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, MuPAXWarning, stacklevel=level)
