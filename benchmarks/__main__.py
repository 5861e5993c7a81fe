"""Run the benchmarks named on the command line, or all of them."""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.timing import SHARED
from riskbatch.engine.valuing.threads import single_threaded
from riskbatch.garbage import collect_garbage_rarely
from riskbatch.numerics.memory import keep_freed_memory

NEED_NO_REFERENCES = {
    "currencies",
    "error_bars",
    "faults",
    "formulas",
    "hull_white",
    "large_book",
    "lmm_paths",
    "mornings",
    "queries",
    "scale",
    "start_up",
    "sabr_mr",
    "workers",
}

keep_freed_memory()
collect_garbage_rarely()
for name in sys.argv[1:] or [each.name for each in pkgutil.iter_modules(benchmarks.__path__) if each.name[0] != "_"]:
    module = importlib.import_module(f"benchmarks.{name}")
    if hasattr(module, "main"):
        print(f"\n== {name}: {module.__doc__.splitlines()[0]}", flush=True)
        if name not in NEED_NO_REFERENCES and not SHARED.is_dir():
            print("skipped: it needs the outside references in ../shared")
            continue
        with single_threaded():
            module.main()
