"""The garbage collector's pace in riskbatch's own processes. A program that calls riskbatch keeps its own."""

import gc


def collect_garbage_rarely() -> None:
    """Imports and trades are many objects, and almost no garbage."""
    gc.set_threshold(100_000, 20, 100)
