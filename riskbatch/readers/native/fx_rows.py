"""This module checks the row of a named type in two currencies. A value that would be ignored is an error."""

from collections.abc import Collection, Iterator
from dataclasses import replace

from riskbatch.files.tables import Row
from riskbatch.products.booking.columns import Values
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.leg_terms import steps_of
from riskbatch.products.booking.trade_types import USUAL_VALUES

_REQUIRED = "id", "type", "index", "notional", "end"
_OF_EVERY_TYPE = *_REQUIRED, "currency", "pv_currency", "unwound_on", "unwind_amount", "unwind_payment_date"
_OPTIONS = {"call_right": "a right", "exercise_dates": "a right", "ends_when": "an ending", "target": "a target"}
_HINTS = {"side": "; use position", "position": "; use side", "settlement": "; use settlement_currency"}


def with_fx_rate(row: Row, kind: str) -> Row:
    """Return a row with a forward's `rate` as its `fx_rate`, since that is no rate of interest."""
    if kind == "xccy_swap" or "rate" not in row.cells or "fx_rate" in row.cells:
        return row
    return replace(row, cells={"fx_rate" if name == "rate" else name: cell for name, cell in row.cells.items()})


def why_fx_unsupported(kind: str, given: Collection[str]) -> str | None:
    if kind not in FX_TYPES:
        return "FX options are not priced"
    options = (what for name, what in _OPTIONS.items() if name in given)
    return next((f"{what} on an {kind} is an option across currencies, which is not priced" for what in options), None)


def broken_fx_rules(values: Values, given: Collection[str]) -> Iterator[tuple[str, str]]:
    """Yield each broken rule's column and cause. `values` are those of the `given` cells that parsed."""
    kind = FX_TYPES[values["type"]]
    for name in (name for name in (*_REQUIRED, *kind.required) if name not in given):
        yield name, f"this cell is empty, and is required for an {values['type']}"
    if "end" in given and "start" not in given and "end" not in values:
        yield "end", "with no start, it must be a date"
    for name, value in values.items():
        if name not in (*_OF_EVERY_TYPE, *kind.required, *kind.optional) and value != USUAL_VALUES.get(name):
            yield name, f"an {values['type']} does not take this column{_HINTS.get(name, '')}"
    for name in (name for name in ("notional", "other_notional", "far_other_notional") if name in values):
        if not (min(sizes := steps_of(values[name]).values) >= 0 and 0 < max(sizes) < 1e18):
            yield name, "a notional must be positive; side and position give the direction"
    if values.get("start", -(10**6)) > values.get("end", 10**6):
        yield "end", "it is before the start"
