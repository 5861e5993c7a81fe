"""Besides its inputs, a number depends on the versions of riskbatch's code and of the numerical libraries."""

import platform
from functools import cache
from pathlib import Path

import riskbatch
from riskbatch.source_code import hash_of, installed_version

NUMERICAL = ("numpy", "scipy", "numba")


@cache
def build() -> dict[str, str]:
    """Return the versions that the driver and its workers must share.

    riskbatch's own includes a hash of its source, since two checkouts can have the same version number.
    """
    paths = (path for path in Path(riskbatch.__file__).parent.rglob("*.py") if "_shipped" not in path.parts)
    ours = {"riskbatch": f"{riskbatch.__version__}+{hash_of(paths)[:10]}"}
    return ours | {name: installed_version(name) for name in NUMERICAL}


def versions() -> dict[str, str]:
    others = {name: installed_version(name) for name in ("QuantLib", "distributed", "zarr")}
    return build() | {"python": platform.python_version()} | others
