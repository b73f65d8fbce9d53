"""What hydrogrid tells the user along the way, through the `hydrogrid` logger.

Both kinds reach stderr unless the program has set up logging of its own.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

logger = logging.getLogger("hydrogrid")
_quiet_jobs: list[None] = []


def notice(message: str) -> None:
    """Tell of something in the data that may make the result differ from what the user expects."""
    logger.warning("%s", message)


def status(message: str) -> None:
    """Give news of the run itself, unless it is quiet."""
    if not _quiet_jobs:
        logger.warning("%s", message)


@contextmanager
def quietly() -> Iterator[None]:
    """Leave out every `status` within the block. Notices are still given."""
    _quiet_jobs.append(None)
    try:
        yield
    finally:
        _quiet_jobs.pop()
