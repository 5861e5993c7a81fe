"""Run the benchmarks named on the command line: by default those of the headline figures, and with `all` every one."""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.results import recording
from benchmarks.timing import SHARED
from riskbatch.engine.valuing.threads import single_threaded
from riskbatch.garbage import collect_garbage_rarely
from riskbatch.numerics.memory import keep_freed_memory

HEADLINES = [
    "start_up",
    "many_days",
    "swap_sweep",
    "sweep_load",
    "markov_functional",
    "bermudan_book",
    "full_set",
    "reference_sample",
]
NEED_NO_REFERENCES = {
    "currencies",
    "error_bars",
    "faults",
    "formulas",
    "hull_white",
    "large_book",
    "lmm_paths",
    "many_days",
    "mornings",
    "queries",
    "scale",
    "start_up",
    "sabr_mr",
    "workers",
}

keep_freed_memory()
collect_garbage_rarely()
every = [each.name for each in pkgutil.iter_modules(benchmarks.__path__) if each.name[0] != "_"]
for name in every if sys.argv[1:] == ["all"] else sys.argv[1:] or HEADLINES:
    module = importlib.import_module(f"benchmarks.{name}")
    if hasattr(module, "main"):
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        if name not in NEED_NO_REFERENCES and not SHARED.is_dir():
            print("skipped: it needs the outside references in ../shared")
            continue
        with single_threaded(), recording(name):
            module.main()
