"""No compiled kernel outlives a change to what it was compiled from."""

import hashlib
import os
import shutil
import subprocess
import sys
import time
from importlib import import_module
from types import ModuleType

import pytest
from support import ROOT

from riskbatch.numerics import kernel_cache
from riskbatch.numerics.kernel_key import kernel_key

KERNEL = """
from {package}.inlined_constant import SCALE
from riskbatch.numerics.jit import kernel

@kernel
def scaled(x):
    return SCALE * x
"""


def run(code, folder):
    environment = os.environ | {
        "RISKBATCH_CACHE": str(folder / "cache"),
        "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)]),
        "PYTHONDONTWRITEBYTECODE": "1",
    }
    return subprocess.run(
        [sys.executable, "-c", code], cwd=folder, env=environment, capture_output=True, text=True, check=True
    ).stdout


HELPERS = """
import math
from typing import NamedTuple
import numba, numpy as np
from riskbatch.numerics.jit import inline, kernel

SCALE, UNUSED, TABLE = 2.0, 1.0, np.array([1.0, 5.0])

class Terms(NamedTuple):
    rate: float
    spread: float

def _shifted_by(shift):
    return inline(lambda x: x + shift)

shifted, other = _shifted_by(0.25), _shifted_by(1.0)
last = other
whole = numba.njit("f8(f8)")(lambda x: x)

@inline
def powered(x, power=2):
    "It raises to a power."
    return math.floor(x) ** power

@kernel
def inner(x):
    return shifted(powered(x)) * TABLE[1] + other(x) - last(x) + whole(x) - x
"""
CALLER = """
from riskbatch.numerics.jit import kernel

@kernel
def price(terms):
    return helpers.SCALE * inner(terms.rate) + terms.spread
"""


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(kernel_cache, "_folder", lambda: tmp_path / "cache")
    return tmp_path / "cache"


@pytest.fixture
def compiled(cache, monkeypatch):
    """Defines a kernel and its helpers afresh, as a new process would; gives its value and whether it was kept."""

    def module(name, source, **names):
        vars(made := ModuleType(f"riskbatch.{name}")).update(names)
        monkeypatch.setitem(sys.modules, made.__name__, made)
        exec(source, vars(made))
        return made

    def evaluate(old="", new=""):
        assert old in HELPERS + CALLER
        helpers = module("some_helpers", HELPERS.replace(old, new))
        price = module("some_caller", CALLER.replace(old, new), helpers=helpers, inner=helpers.inner).price
        return price(helpers.Terms(rate=3.5, spread=1.0)), bool(price.stats.cache_hits)

    assert evaluate() == (2 * 9.25 * 5 + 1, False)
    return evaluate


def test_only_what_a_kernel_reads_compiles_it_again(compiled):
    for old, new in [
        ("It raises to a power.", "Another docstring."),
        ("def inner(x):", 'def inner(x):\n    "A new docstring."'),
        ("import math", "# a comment\n\nimport math"),
        ("2.0, 1.0, np", "2.0, 7.0, np"),
    ]:
        assert compiled(old, new) == (93.5, True), new
    for old, new, value in [
        ("= 2.0, 1.0", "= 3.0, 1.0", 3 * 9.25 * 5 + 1),
        ("5.0]", "6.0]", 2 * 9.25 * 6 + 1),
        ("(0.25)", "(0.5)", 2 * 9.5 * 5 + 1),
        ("last = other", "last = shifted", 93.5 + 2 * 0.75),
        ("f8(f8)", "i8(f8)", 93.5 - 2 * 0.5),
        ("power=2", "power=3", 2 * 27.25 * 5 + 1),
        ("math.floor", "math.ceil", 2 * 16.25 * 5 + 1),
        ("+ terms.spread", "- terms.spread", 2 * 9.25 * 5 - 1),
        ("rate: float\n    spread: float", "spread: float\n    rate: float", 93.5),
    ]:
        assert compiled(old, new) == (value, False), new


@pytest.mark.parametrize("damage", ["cut", "emptied", "one bit", "swapped"])
def test_a_damaged_kernel_is_compiled_again(compiled, cache, damage):
    files = sorted(cache.glob("*.kernel"))
    contents = [file.read_bytes() for file in files]
    for file, own, other in zip(files, contents, contents[::-1], strict=True):
        flipped = own[:900] + bytes([own[900] ^ 1]) + own[901:]
        file.write_bytes({"cut": own[:-20], "emptied": b"", "one bit": flipped, "swapped": other}[damage])
    assert [compiled(), compiled()] == [(93.5, False), (93.5, True)]


def test_a_cache_that_cannot_be_written_fails_no_trade(compiled, cache):
    shutil.rmtree(cache)
    cache.write_text("a file is in the way")
    with pytest.warns(UserWarning, match="cannot keep compiled code"):
        assert compiled() == (93.5, False)


def test_every_kernel_of_ours_can_be_kept():
    sources = (path for path in (ROOT / "riskbatch").rglob("*.py") if "@kernel" in path.read_text(encoding="utf-8"))
    modules = [import_module(".".join(path.relative_to(ROOT).with_suffix("").parts)) for path in sources]
    values = (each for module in modules for each in vars(module).values())
    kernels = {each for each in values if isinstance(getattr(each, "_cache", None), kernel_cache.KernelCache)}
    keys = {kernel_key(each, ()) for each in kernels}
    assert None not in keys
    assert len(keys) == len(kernels) > 50


def test_another_process_finds_the_kernel(tmp_path):
    code = """from riskbatch.numerics.jit import kernel
from riskbatch.numerics.vector_math import exp
exp = kernel(exp.py_func)
print(round(exp(1.0), 9), sum(exp.stats.cache_hits.values()))"""
    assert [run(code, tmp_path).split() for _ in range(2)] == [["2.718281828", "0"], ["2.718281828", "1"]]


@pytest.mark.slow
@pytest.mark.parametrize("place", [".", "site-packages"])
def test_a_plug_in_depends_on_what_it_imports(tmp_path, place):
    """Two imports away; beside the plug-in, or installed."""
    (folder := tmp_path / place).mkdir(exist_ok=True)
    (tmp_path / "plug_in.py").write_text(KERNEL.format(package="helpers"))
    (folder / "helpers").mkdir()
    (folder / "helpers/inlined_constant.py").write_text("from constants import SCALE")
    code = f"""import sys; sys.path += [{str(folder)!r}]
import plug_in, riskbatch.source_code as code; print(plug_in.scaled(1.0), code.package_hash("plug_in"))"""
    hashes = []
    for scale in (2.0, 2.0, 3.0):
        (folder / "constants.py").write_text(f"SCALE = {scale}")
        for name, file, more in (
            ("helpers", "helpers/inlined_constant.py", "constants"),
            ("constants", "constants.py", ""),
        ):
            (record := folder / f"{name}-1.dist-info").mkdir(exist_ok=True)
            (record / "METADATA").write_text(f"Name: {name}\nVersion: 1\n" + f"Requires-Dist: {more}\n" * bool(more))
            (record / "RECORD").write_text(
                f"{file},sha256={hashlib.sha256((folder / file).read_bytes()).hexdigest()},1"
            )
        found, own = run(code, tmp_path).split()
        assert found == str(scale)
        hashes.append(own)
    assert hashes[0] == hashes[1] != hashes[2]


def test_old_folders_and_kernels_are_pruned(tmp_path):
    folders = {f"0.61.0-{n:016x}/lock": days for n, days in enumerate([0, 0.1, 0.2, 2, 3, 4, 40])}
    idle_days = folders | {"not ours/lock": 99, f"0.61.0-{0:016x}/a.kernel": 29, f"0.61.0-{0:016x}/b.kernel": 31}
    for name, days in idle_days.items():
        (mark := tmp_path / name).parent.mkdir(exist_ok=True)
        mark.touch()
        os.utime(mark, (time.time() - 86_400 * days,) * 2)
    kernel_cache._prune(tmp_path / f"0.61.0-{0:016x}")
    assert [days for name, days in idle_days.items() if (tmp_path / name).exists()] == [0, 0.1, 0.2, 2, 3, 99, 29]
