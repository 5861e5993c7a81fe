"""Whether the kernels that take most of `full_set` use vector instructions, and how near the core's limit they run.

The limit is the measured rate of multiply-adds on values in registers, each of which counts as two operations. One
process times the kernels. Another compiles them with a counter at every addition, subtraction, multiplication and
division, which counts twice in double precision. Comparisons, roots, conversions and integer work count as nothing.
"""

import json
import os
import re
import subprocess
import sys
import tempfile
import time
from collections import Counter

import numpy as np
from llvmlite import ir
from numba.core.registry import CPUDispatcher

from benchmarks.results import ROOT, row
from benchmarks.timing import SHARED, cpu_seconds
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.job.load import load_job
from riskbatch.numerics.jit import kernel
from riskbatch.numerics.lanes import lane_sum, single

MODELS = ["cheyette_sv", "lmm", "markov_functional", "markov_functional_parametric"]
SHOWN = 10
OPERATIONS = np.zeros(1, np.int64)
ARITHMETIC = re.compile(r"^\s+v?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])[sd]\s.*%([xyz])mm", re.MULTILINE)


@kernel
def multiply_adds(rounds, scale):
    """Keep eight sums of 16 lanes going, so that none waits for its own last step."""
    a, b, c, d, e, f, g, h = single(1), single(2), single(3), single(4), single(5), single(6), single(7), single(8)
    for _ in range(rounds):
        a, b, c, d = a * scale + scale, b * scale + scale, c * scale + scale, d * scale + scale
        e, f, g, h = e * scale + scale, f * scale + scale, g * scale + scale, h * scale + scale
    return lane_sum(a + b + c + d + e + f + g + h)


def counting(emit):
    """Return a method of LLVM's builder that also emits an addition to OPERATIONS."""

    def counted(builder, first, *others, **options):
        word, kind = ir.IntType(64), getattr(first.type, "element", first.type)
        size = getattr(first.type, "count", 1) * (2 if isinstance(kind, ir.DoubleType) else 1)
        counter = builder.inttoptr(word(OPERATIONS.ctypes.data), word.as_pointer())
        builder.store(builder.add(builder.load(counter), word(size)), counter)
        return emit(builder, first, *others, **options)

    return counted


def by_kernel(clock):
    """Price the book, and return how far the clock moved within each kernel that Python called."""
    spent, call = Counter(), CPUDispatcher.__call__

    def watched(dispatcher, *arguments):
        start = clock()
        result = call(dispatcher, *arguments)
        spent[dispatcher] += clock() - start
        return result

    CPUDispatcher.__call__ = watched
    job = load_job(SHARED / "benchmarks/full_set/job.yaml", keys={"models": MODELS})
    price_in_process(job)  # which compiles
    spent.clear()
    price_in_process(job)
    return spent


def name_of(dispatcher):
    return f"{dispatcher.__module__}.{dispatcher.__name__}".removeprefix("riskbatch.")


def instructions(dispatcher):
    """Count a kernel's arithmetic instructions: `px`, `py` and `pz` are packed in 128 to 512 bits, and `sx` scalar."""
    return Counter(map("".join, ARITHMETIC.findall("".join(dispatcher.inspect_asm().values()))))


def in_a_process(task):
    """Run a task with an empty cache of kernels, since a cached one has neither counters nor its assembly."""
    with tempfile.TemporaryDirectory() as cache:
        command = sys.executable, "-m", "benchmarks.kernels", task
        environment = os.environ | {"RISKBATCH_CACHE": cache}
        return json.loads(subprocess.run(command, cwd=ROOT, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def main():
    timed, counts, rounds = in_a_process("time"), in_a_process("count"), 10**8
    limit = 2 * 8 * 16 * rounds / cpu_seconds(lambda: multiply_adds(rounds, np.float32(0.5)))[0]
    total = sum(seconds for seconds, _ in timed.values())
    row("the limit", "", "", f"{limit / 1e9:.0f} billion operations a second")
    for name, (seconds, kinds) in sorted(timed.items(), key=lambda item: -item[1][0])[:SHOWN]:
        bits = max(({"x": 128, "y": 256, "z": 512}[kind[1]] for kind in kinds if kind[0] == "p"), default=0)
        packed = f"{sum(kinds.values()) - kinds.get('sx', 0)} of {sum(kinds.values())}, in up to {bits} bits"
        row(f"`{name}`", f"{seconds / total:.0%}", packed, f"{counts[name] / seconds / limit:.0%}")


if __name__ == "__main__":
    if sys.argv[1] == "count":
        for method in ("fadd", "fsub", "fmul", "fdiv"):
            setattr(ir.IRBuilder, method, counting(getattr(ir.IRBuilder, method)))
        print(json.dumps({name_of(each): n for each, n in by_kernel(lambda: int(OPERATIONS[0])).items()}))
    else:
        spent = by_kernel(time.perf_counter)
        print(json.dumps({name_of(each): (seconds, instructions(each)) for each, seconds in spent.items()}))
