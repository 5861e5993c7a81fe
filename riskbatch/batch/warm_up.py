"""What a local cluster's worker imports as it starts, while the driver lays out the store."""

import gc
from importlib import import_module

gc.set_threshold(100_000, 20, 100)  # imports make many objects, and almost no garbage
import_module("riskbatch.batch.guard")
gc.freeze()
