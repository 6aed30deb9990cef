"""MuPAX: explain any model on an input of any dimension (arXiv 2507.13090)."""

from mupax.adapter import MuPAXMethod
from mupax.algorithm import explain, explain_targets
from mupax.attribution import MuPAX
from mupax.errors import InputError, MuPAXWarning, NoMaskAcceptedError
from mupax.explanation import Explanation
from mupax.fast.forward import FastForward
from mupax.method import Method, Problem

__version__ = "0.3.0"

__all__ = [
    "Explanation",
    "FastForward",
    "InputError",
    "Method",
    "MuPAX",
    "MuPAXMethod",
    "MuPAXWarning",
    "NoMaskAcceptedError",
    "Problem",
    "explain",
    "explain_targets",
]
