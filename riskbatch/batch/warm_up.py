"""A local cluster's worker imports this module before its first task, to load the engine early."""

import gc
from importlib import import_module

from riskbatch.garbage import collect_garbage_rarely
from riskbatch.numerics.memory import share_one_heap

share_one_heap()
collect_garbage_rarely()
import_module("riskbatch.batch.guard")
import_module("riskbatch.engine.scheduling.rounds")
gc.freeze()
