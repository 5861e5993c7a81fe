"""A digest hashes all that a cell's numbers depend on, so that a later run can tell which it need not price again.

It is taken of the very objects that the pricing tasks are given, so it covers a new field automatically.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from riskbatch.engine.planning.scenarios import ScenarioWithRisk, Sweep
from riskbatch.errors import Place
from riskbatch.market.market_data import MarketData
from riskbatch.models.contract import ModelSettings
from riskbatch.pricing.cell import Cell
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.source_code import package_hash

_Pieces = list[bytes]


def _add_array(array: Any, pieces: _Pieces) -> None:
    if array.dtype.hasobject:
        _add(array.tolist(), pieces)
    else:
        pieces += f"{array.dtype.char}{array.shape}".encode(), array.tobytes()


def _add_items(items: Any, pieces: _Pieces) -> None:
    pieces.append(b"(")
    for item in items:
        _add(item, pieces)
    pieces.append(b")")


@cache
def _adder(kind: Any) -> Callable[[Any, _Pieces], None]:
    """Return the function that appends the bytes of a value of this type to the pieces."""
    if kind is Place:  # only messages name a file's line, and those are always made afresh
        return lambda value, pieces: None
    if kind is type(None) or issubclass(kind, str | bytes | int | float | np.generic | Enum):
        return lambda value, pieces: pieces.append(repr(value).encode())
    if issubclass(kind, np.ndarray):
        return _add_array
    if is_dataclass(kind):
        names = [field.name for field in fields(kind)]
        return lambda value, pieces: _add_items([type(value).__name__, *(getattr(value, n) for n in names)], pieces)
    if issubclass(kind, BaseModel):
        return lambda value, pieces: _add_items([type(value).__name__, *value], pieces)
    if issubclass(kind, Mapping):
        return lambda value, pieces: _add_items(value.items(), pieces)
    if issubclass(kind, set | frozenset):
        return lambda value, pieces: _add_items(sorted(map(digest, value)), pieces)
    if issubclass(kind, tuple | list):
        return _add_items
    # A plug-in's setting may be of any type. At worst, two equal values get different hashes.
    return lambda value, pieces: pieces.append(pickle.dumps(value))


def _add(value: Any, pieces: _Pieces) -> None:
    _adder(type(value))(value, pieces)  # type: ignore[arg-type]


def digest(*values: Any) -> str:
    pieces = _Pieces()
    _add_items(values, pieces)
    return hashlib.sha256(b",".join(pieces)).hexdigest()[:32]


def plug_in_digest(settings: ModelSettings) -> str:
    """Return a hash of a plug-in model's source. A built-in model has none, as its source is part of the build."""
    packages = dict.fromkeys(kind.__module__.partition(".")[0] for kind in type(settings).__mro__)
    return "".join(
        package_hash(name) for name in packages if name not in ("riskbatch", "pydantic", *sys.stdlib_module_names)
    )


def model_digest(name: str, settings: ModelSettings) -> str:
    return digest(name, settings, settings.unwritten_keys, plug_in_digest(settings))


def market_digest(data: MarketData | None) -> str:
    return digest(data and replace(data, suspects=()))


def _unnumbered(cell: Cell) -> Cell:
    """Return the cell without its place in the book, so that reordering the trades changes no digest."""
    return replace(cell, trade=0, earlier=cell.earlier and _unnumbered(cell.earlier))


class CellDigests(NamedTuple):
    """The digests cover the cells that need a model. Pricing a cell off the curves is quicker than hashing it."""

    is_later: bool
    scenarios: list[tuple[int, str]]  # each one's number, and a digest of any shocks that tasks are still to apply
    cells: dict[str, dict[int, str]]  # by model and trade


def _by_cell(part: ScenarioWithRisk | Sweep, sampling: Sampling) -> dict[str, dict[int, str]]:
    """Return each cell's digest, by model and trade."""
    models = part.models if isinstance(part, ScenarioWithRisk) else part.base_models

    @cache
    def of_market(market: str) -> str:
        if isinstance(part, Sweep):
            return market_digest(part.markets[market])
        earlier = (part.earlier_markets or {}).get(market)
        return digest(market_digest(part.markets[market]), market_digest(earlier), part.risks[market])

    by_model: dict[str, dict[int, str]] = {}
    for (model, market, _), cells in part.book.plan.cells.items():
        if model is not None:
            # A grid's model may be calibrated on paths, but never on the job's.
            shared = digest(of_market(market), model_digest(model, models[model]), cells[0].simulated and sampling)
            if isinstance(part, ScenarioWithRisk) and (base := part.shocked_from) and cells[0].simulated:
                # A callable starts from the base scenario's decisions.
                base_digests = market_digest(base.markets[market]), model_digest(model, base.base_models[model])
                shared = digest(shared, *base_digests, base.members[0].scenario.days)
            by_model.setdefault(model, {}).update({cell.trade: digest(shared, _unnumbered(cell)) for cell in cells})
    return by_model


def cell_digests(part: ScenarioWithRisk | Sweep, sampling: Sampling) -> CellDigests:
    if isinstance(part, ScenarioWithRisk):
        return CellDigests(part.earlier_markets is not None, [(part.scenario, "")], _by_cell(part, sampling))
    if part.book.digests is None:
        part.book.digests = _by_cell(part, sampling)
    scenarios = part.members if part.book.digests else ()
    labels = {id(moves.places): moves.places for _, scenario, _ in scenarios if (moves := scenario.moves)}
    of_labels = {key: digest(repr(places)) for key, places in labels.items()}  # which a history's days share
    shocks = [
        (number, digest(x.shocks, x.moves and (of_labels[id(x.moves.places)], x.moves.factors, x.moves.changes)))
        for number, x, _ in scenarios
    ]
    return CellDigests(False, shocks, part.book.digests)
