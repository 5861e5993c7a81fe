"""What a local cluster's worker imports before its first task."""

import gc
from importlib import import_module

gc.set_threshold(100_000, 20, 100)  # imports make many objects, and almost no garbage
import_module("riskbatch.batch.guard")
gc.freeze()
