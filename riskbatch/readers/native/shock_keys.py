"""This module reads a shock's keys, which may be dotted or nested, and may each be given only once."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from riskbatch.models.units import parse_rate
from riskbatch.scenarios.shocks import Shock


def _settings(given: Mapping[Any, Any], path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Yield each value with its whole path, whether that is dotted or nested."""
    for key, value in given.items():
        full_path = (*path, *(str(key).split(".") if not path else [str(key)]))
        yield from _settings(value, full_path) if isinstance(value, Mapping) and value else [(full_path, value)]


def nested(flat: Mapping[Any, Any]) -> dict[Any, Any]:
    """Turn `models.lmm.factors: 3` into `models: {lmm: {factors: 3}}`. Raise ValueError if a key is given twice."""
    out: dict[Any, Any] = {}
    for (*parents, last), value in _settings(flat):
        place = out
        for parent in parents:
            place = place.setdefault(parent, {}) if isinstance(place, dict) else place
        if not isinstance(place, dict) or last in place:
            raise ValueError(f"{'.'.join([*parents, last])} is given twice")
        place[last] = {} if isinstance(value, Mapping) else value
    return out


def set_twice(shocks: Sequence[Shock]) -> str | None:
    """Describe a setting to which the shocks give two values, or return None.

    Moves add up, but of two values for one setting only the last would count.
    """
    values: dict[tuple[str, ...], Any] = {}
    for shock in (shock for shock in shocks if shock.models or shock.excited is not None):
        excited = [] if shock.excited is None else [(("excited",), shock.excited)]
        for path, value in [*_settings(shock.models, ("models",)), *excited]:
            with suppress(ValueError):
                value = parse_rate(value)
            if values.setdefault(path, value) != value:
                return f"sets {'.'.join(path)} to both {values[path]} and {value}"
    return None
