"""A trade's payments, coming fixings, exercise dates and endings are the rows of one table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from riskbatch.market.curves.discount import Curves
from riskbatch.market.rates import BlendedRates, SingleRates, SwapRates, components, swap_rate_name
from riskbatch.numerics.arrays import Ints
from riskbatch.pricing.flows.flows import Flows, LegFlows
from riskbatch.products.product import Product

Rows = dict[str, Any]  # columns by name; one value stands for every row
TEXT_COLUMNS = "event", "leg", "currency"
NUMBER_COLUMNS = (
    "date", "start", "end", "notional", "accrual", "rate", "is_known", "amount", "probability", "expected",
    "expected_stderr", "discount_factor", "fx_rate", "pv",
)  # fmt: skip


def _payments(flows: LegFlows, curves: Curves) -> Rows:
    """Return a leg's payments. All but their pv is in the leg's own currency."""
    leg, discounts = flows.leg, flows.leg.discounts(curves)
    notionals, fx_rate = leg.notionals(curves), float(leg.fx_rate(curves)[0])
    period = {
        "start": leg.start,
        "end": leg.end,
        "notional": notionals,
        "accrual": leg.accrual,
        "rate": flows.coupons,
    }
    expected = flows.values / (discounts * fx_rate)
    return ({} if leg.is_cash else period) | {
        "event": "payment",
        "leg": leg.name,
        "currency": leg.currency,
        "date": leg.pay,
        "is_known": flows.is_known,
        "amount": np.where(flows.is_known, expected, notionals * leg.accrual * flows.coupons),  # a target may cut it
        "probability": flows.chances,
        "expected": expected,
        "expected_stderr": flows.errors / (discounts * fx_rate),
        "discount_factor": discounts,
        "fx_rate": fx_rate,
        "pv": flows.values,
    }


def _rate_names(rates: SingleRates, rows: Ints) -> Any:
    if not isinstance(rates, SwapRates):
        return rates.index
    return np.array([swap_rate_name(rates.index, round(12 * tenor)) for tenor in rates.swaps.tenors[rows]], object)


def _fixings(flows: LegFlows, curves: Curves) -> Iterator[Rows]:
    """Yield a row for each period and rate that is still to fix. A rate that is seen daily gives its last fixing."""
    leg = flows.leg
    for rates, owner in leg.observations():
        for _, single in components(rates):
            rows = np.flatnonzero(np.isnan(single.known) & (np.diff(owner, append=len(leg)) > 0))
            published = replace(single, discounted=None) if isinstance(single, BlendedRates) else single
            yield {
                "event": "fixing",
                "leg": _rate_names(single, rows),
                "currency": leg.currency,
                "date": single.last_fixing[rows],
                "start": leg.start[owner[rows]],
                "end": leg.end[owner[rows]],
                "notional": leg.notionals(curves)[owner[rows]],
                "rate": published.forwards(curves)[rows],
            }


def _fx_fixings(product: Product, curves: Curves) -> Iterator[Rows]:
    """Yield a row for each FX rate that is still to fix, however many payments read it."""
    forwards: dict[tuple[str, str], dict[int, float]] = {}
    for reset in (each.take(np.isnan(each.known)) for each in product.fx_resets()):
        by_date = zip(reset.fixing.tolist(), reset.forwards(curves).tolist(), strict=True)
        forwards.setdefault((reset.index, reset.target), {}).update(by_date)
    for (name, currency), rates in forwards.items():
        yield {"event": "fixing", "leg": name, "currency": currency, "date": list(rates), "rate": list(rates.values())}


def events_of(product: Product, flows: Flows, curves: Curves) -> list[Rows]:
    parts = [_payments(each, curves) for each in flows.paid]
    if not flows.is_settled_in_cash:
        parts += [rows for each in flows.legs for rows in _fixings(each, curves)]
    parts += _fx_fixings(product, curves)
    if (exercise := product.exercise) is not None:
        leg, name = flows.legs[0].leg, "call right" if exercise.cancels else "option"
        first = np.minimum(exercise.first_periods(leg), len(leg) - 1)
        entered = {
            "start": leg.start[first],
            "end": leg.end[-1],
            "notional": leg.notional[first],
            "currency": leg.currency,
        }
        parts.append(
            {"event": "exercise", "leg": name, "date": exercise.dates, "probability": flows.exercises} | entered
        )
    if (ending := product.ending) is not None:
        leg, name = flows.legs[0].leg, "ends_when" if ending.target is None else "target"
        period = {
            "date": leg.pay,
            "start": leg.start,
            "end": leg.end,
            "notional": leg.notional,
            "currency": leg.currency,
        }
        parts.append({"event": "ending", "leg": name, "probability": flows.last_periods} | period)
    return parts


def event_table(parts: Sequence[tuple[int, Rows]]) -> Rows:
    """Join the parts into one table, sorted by trade and then by date. Each part comes with its trade's number."""
    ends = np.cumsum([len(rows["date"]) for _, rows in parts], dtype=np.int64).tolist()
    count = ends[-1] if parts else 0
    table = {name: np.full(count, np.nan) for name in NUMBER_COLUMNS} | {
        name: np.empty(count, object) for name in TEXT_COLUMNS
    }
    table |= {"trade": np.zeros(count, np.int64), "is_known": np.zeros(count, np.int64)}
    for (trade, rows), first, last in zip(parts, [0, *ends], ends, strict=False):
        for name, values in (rows | {"trade": trade}).items():
            table[name][first:last] = values
    order = np.lexsort((table["date"], table["trade"]))
    return {name: column[order] for name, column in table.items()}
