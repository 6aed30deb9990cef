"""What is kept on disk: weights, maps, records and runs."""

from experiments.store.store import Store

__all__ = ["Store"]
