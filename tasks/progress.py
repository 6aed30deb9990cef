"""Progress bars and notices, on standard error so that tables can be piped."""

import logging
import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

# For a job's log file alone: any other handler would print each notice twice.
log = logging.getLogger("mupax")
log.propagate = False


def notify(message: str) -> None:
    tqdm.write(message, file=sys.stderr)
    log.info(message)


def track(items: Iterable[T], description: str, total: int) -> Iterator[T]:
    """Yield the items under a bar that shows the time left. A log gets it once a minute."""
    pace = {} if sys.stderr.isatty() else dict.fromkeys(("delay", "mininterval", "maxinterval"), 60)
    yield from tqdm(items, description, total, disable=not total, **pace)
