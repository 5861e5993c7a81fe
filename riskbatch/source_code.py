"""Source code is hashed so that cached kernels and reused results do not outlive a change to it."""

import ast
import hashlib
import os
import re
import sys
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path


def cache_folder() -> Path:
    default = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "riskbatch"
    return Path(os.environ.get("RISKBATCH_CACHE") or default)


def hash_of(paths: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(paths):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n") + b"\0")
    return digest.hexdigest()


@cache
def installed_version(name: str) -> str:
    """Return a distribution's version. `importlib.metadata.version` would parse its whole description too."""
    found = metadata.distribution(name)
    stated = re.search(r"^Version: *(\S+)", found.read_text("METADATA") or "", re.MULTILINE)
    return stated[1] if stated else found.version


def _sources(name: str) -> list[Path]:
    """Return the source files of a top-level module or package, without importing it."""
    if (module := sys.modules.get(name)) is not None:
        folders, file = getattr(module, "__path__", None), getattr(module, "__file__", None)
    elif (spec := find_spec(name)) is not None:
        folders, file = spec.submodule_search_locations, spec.origin
    else:
        return []
    paths = [path for folder in folders for path in Path(folder).rglob("*.py")] if folders else [Path(file or "")]
    return [path for path in paths if path.is_file()]


def own_hash(package: str) -> str:
    """Hash a top-level module or package, and nothing that it imports."""
    return hash_of(_sources(package))


def _imports(path: Path) -> Iterator[str]:
    """Yield the top-level name of each absolute import, wherever in the file it stands."""
    with suppress(SyntaxError, ValueError):  # it is compiled, or could never be imported
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (each.name.partition(".")[0] for each in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                yield node.module.partition(".")[0]


def _installed(names: Iterable[str]) -> Iterator[str]:
    """Yield the version and the installer's record of file hashes, for these distributions and all they require."""
    waiting, seen = list(names), set[str]()
    while waiting:
        if (name := waiting.pop()) not in seen:
            seen.add(name)
            with suppress(metadata.PackageNotFoundError):
                distribution = metadata.distribution(name)
                yield f"{distribution.version} {distribution.read_text('RECORD')}"
                waiting += [
                    re.split(r"[^\w.-]", each)[0] for each in distribution.requires or () if "extra ==" not in each
                ]


@cache
def package_hash(package: str) -> str:
    """Hash a top-level module or package with all that it imports. One with no source gets a random value."""
    if not _sources(package):
        return uuid.uuid4().hex
    waiting, seen, hashes, libraries = [package], {package, *sys.stdlib_module_names}, [], []
    owners = cache(metadata.packages_distributions)
    while waiting:
        paths = _sources(name := waiting.pop())
        is_installed = any({"site-packages", "dist-packages"} & set(path.parts) for path in paths[:1])
        if is_installed and name not in (package, "riskbatch") and name in owners():
            libraries += owners()[name]
            continue
        hashes.append(hash_of(paths))
        imported = set() if name == "riskbatch" else {each for path in paths for each in _imports(path)}
        waiting += imported - seen
        seen |= imported
    return hashlib.sha256(repr(sorted({*hashes, *_installed(libraries)})).encode()).hexdigest()
