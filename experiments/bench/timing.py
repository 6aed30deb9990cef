"""A stopwatch."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any

ROUNDS = 3


def seconds(work: Callable[[], Any]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def medians(contenders: Mapping[str, Callable[[], Any]]) -> dict[str, float]:
    """Seconds for each. They take turns, so that a slow spell of the machine hits them all."""
    rounds = [{name: seconds(work) for name, work in contenders.items()} for _ in range(ROUNDS)]
    return {name: statistics.median(one[name] for one in rounds) for name in contenders}
