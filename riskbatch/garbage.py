"""riskbatch's own processes collect garbage rarely. A program that calls riskbatch keeps its own settings."""

import gc


def collect_garbage_rarely() -> None:
    """Raise the collector's thresholds, since imports and trades make many objects and almost no garbage."""
    gc.set_threshold(100_000, 20, 100)
