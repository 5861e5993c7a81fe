"""riskbatch's own processes collect garbage rarely. A program that calls riskbatch keeps its own settings."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


def collect_garbage_rarely() -> None:
    """Raise the collector's thresholds, since imports and trades make many objects and almost no garbage."""
    gc.set_threshold(100_000, 20, 100)


@contextmanager
def collector_paused() -> Iterator[None]:
    """Look for no garbage in this block, which makes many objects and no cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@contextmanager
def lasting_objects() -> Iterator[None]:
    """Spare the collector all that is made here, such as by imports. None of it is ever searched for garbage."""
    with collector_paused():
        yield
        gc.freeze()
