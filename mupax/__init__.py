"""MuPAX: explain any model on an input of any dimension (arXiv 2507.13090)."""

from mupax.errors import InputError, MuPAXWarning, NoMaskAcceptedError

__version__ = "0.1.0"

__all__ = ["InputError", "MuPAXWarning", "NoMaskAcceptedError"]
