"""This module finds the cash that each trade paid after one run's date, up to and including the next run's."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from riskbatch.analysis.attribution.days import StoredRun
from riskbatch.analysis.attribution.steps import RunPair
from riskbatch.errors import PricingError
from riskbatch.market.curves.discount import Curves
from riskbatch.pricing.flows.flows import settlement_dates
from riskbatch.products.booking.terms import LifeEvents
from riskbatch.products.trade import Trade
from riskbatch.remarks import Doubt, Remark
from riskbatch.scenarios.passed_exercises import cash_gain
from riskbatch.scenarios.payments import paid_by
from riskbatch.scenarios.roll import rebuilt

_ESTIMATE = Doubt("its cash settlement is estimated from the curves, since its swap rate has no fixing")


def _paid(trade: Trade, curves: Curves | None) -> tuple[float, tuple[Doubt, ...]]:
    product = trade.product
    if isinstance(product, str):
        raise PricingError(product)
    if not product.legs:
        return 0.0, ()
    if curves is None:
        raise PricingError("its currency has no curves")
    paid, exercise = paid_by(product, curves, curves.as_of), product.exercise
    agreed = trade.terms.settlement_date if trade.terms else None
    expiries = (
        trade.terms.exercise_dates[-1:] if trade.terms else ()
    )  # long notice puts the entry after a payment that is made early
    has_expired = exercise and exercise.is_cash and min([exercise.entry_dates[0], *expiries]) < curves.as_of
    if exercise and has_expired and settlement_dates(product, agreed)[0] <= curves.as_of:
        return paid + exercise.position * max(cash_gain(product, exercise.take(slice(1)), curves), 0.0), (_ESTIMATE,)
    return paid, ()


def _with_earlier_count(trade: Trade, old: StoredRun) -> Trade:
    """Give a TARN the earlier run's `target_paid`, since the later one does not say how large a last coupon was."""
    before = old.job.trades[old.numbers[trade.id]].terms if trade.id in old.numbers else None
    if trade.terms is None or trade.terms.target_paid is None or before is None or before.type != "tarn":
        return trade
    return replace(trade, terms=replace(trade.terms, target_paid=before.target_paid, target_paid_on=old.as_of))


def _first_changed(before: LifeEvents, after: LifeEvents) -> int | None:
    """Return the date of the first event that differs."""
    dates = [before.exercised_on, after.exercised_on] * (before.exercised_on != after.exercised_on)
    if before._replace(exercised_on=None) != after._replace(exercised_on=None):
        dates += [before.unwound_on, after.unwound_on]
    return min((date for date in dates if date is not None), default=None)


def _paid_by_late_events(runs: RunPair) -> Iterator[tuple[str, float, tuple[Remark, ...]]]:
    """Yield what was paid up to the earlier date, by events that the earlier run did not have, or had otherwise."""
    old, new = runs.old, runs.new
    for number, (before, after) in runs.events.items():
        if (date := _first_changed(before, after.up_to(old.as_of))) is None:
            continue
        earlier, fixings = old.job.trades[number], replace(runs.fixings, as_of=old.as_of, paid_until=date - 1)
        later, paid = _with_earlier_count(new.job.trades[new.numbers[earlier.id]], old), []
        try:
            for trade, day in ((earlier, old), (later, new)):
                (built,) = rebuilt([trade], day.job.indices, fixings, day.as_of)
                paid.append(_paid(built, old.job.snapshot.curves.get(trade.market)))
        except PricingError as error:
            yield earlier.id, 0.0, (Doubt(f"its cash leaves out what its events paid up to the earlier date: {error}"),)
            continue
        if abs(late := paid[1][0] - paid[0][0]) >= 0.005:
            said = f"its cash includes {late:,.2f} that its events paid up to the earlier date"
            yield earlier.id, late, (said, *paid[0][1], *paid[1][1])


def cash_paid(runs: RunPair) -> dict[str, tuple[float, tuple[Remark, ...]]]:
    """Return the cash paid by trade id, on each trade's latest terms and the published fixings.

    Each amount comes with its remarks, which give the reason if it is NaN.
    """
    old, new = runs.old, runs.new
    fixings, curves = replace(runs.fixings, paid_until=old.as_of), runs.rolled.curves | new.job.snapshot.curves

    def of(trades: Sequence[Trade], day: StoredRun) -> Iterator[tuple[str, tuple[float, tuple[Remark, ...]]]]:
        for trade in rebuilt(trades, day.job.indices, fixings, day.as_of):
            try:
                yield trade.id, _paid(trade, curves.get(trade.market)) if runs.days else (0.0, ())
            except PricingError as error:
                yield trade.id, (np.nan, (Doubt(f"its cash is not known: {error}"),))

    ended = [trade for trade in old.job.trades if trade.id not in new.numbers or trade.id in runs.amended]
    before, cash = dict(of(ended, old)), dict(of([_with_earlier_count(trade, old) for trade in new.job.trades], new))
    for name in before.keys() & cash.keys():
        # `time` takes out what the earlier terms paid, and no store says which terms were in force on that day.
        if abs(before[name][0] - cash[name][0]) >= 0.005:
            doubt = Doubt(f"its cash is on its amended terms, and the earlier ones give {before[name][0]:,.2f}")
            cash[name] = cash[name][0], (*cash[name][1], doubt)
    for name, late, remarks in _paid_by_late_events(runs):
        cash[name] = cash[name][0] + late, (*cash[name][1], *remarks)
    return before | cash
