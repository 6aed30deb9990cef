"""Data sets, with the models, losses and quality measures that go with them."""

from pkgutil import extend_path

# A namespace: a user's own folder of this name stays importable.
__path__ = [*dict.fromkeys([*extend_path([], __name__), *__path__])]
