"""The store's layout is read from the shipped `storage/format-N.yaml`."""

from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cache
from typing import Any, Literal

import yaml

from riskbatch.shipped import shipped

FORMAT_VERSION = 1
ROOT = "/"
RESULTS, ATTRIBUTION = "format", "attribution"  # the kinds of store, as their layouts' files are named
TOTALS, MODEL_TOTALS = "totals", "totals/by_model"
CASH_FLOWS, ANALYTICS = "cash_flows", "analytics"
CHECKSUMS = "checksums"


@dataclass(frozen=True)
class Variable:
    dims: list[str]
    long_name: str
    units: str = "text"
    type: Literal["float", "integer", "text"] = "float"
    coordinate: bool = False


@cache
def _layout(kind: str) -> dict[str, Any]:
    text = (shipped("storage") / f"{kind}-{FORMAT_VERSION}.yaml").read_text(encoding="utf-8")
    return yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))


def variable(group: str, name: str, kind: str = RESULTS) -> Variable:
    entries = _layout(kind)[group]
    return Variable(**(entries.get(name) or next(entries[key] for key in entries if fnmatchcase(name, key))))


def variables_at(path: str) -> list[tuple[Variable, bool]]:
    """List what any kind of store may keep at this path, each with whether only a pattern names it."""
    group, _, name = path.rpartition("/")
    groups = (_layout(kind).get(group or ROOT) for kind in (RESULTS, ATTRIBUTION))
    entries = (entry for variables in groups if isinstance(variables, dict) for entry in variables.items())
    return [(Variable(**spec), key != name) for key, spec in entries if fnmatchcase(name, key)]


def is_group(path: str) -> bool:
    return any(
        f"{key}/".startswith(f"{path}/") for key, variables in _layout(RESULTS).items() if isinstance(variables, dict)
    )


def variable_names(group: str) -> list[str]:
    """Return the names of a group's variables that are not coordinates."""
    return [name for name, entry in _layout(RESULTS)[group].items() if not entry.get("coordinate")]
