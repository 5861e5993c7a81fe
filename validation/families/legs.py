"""Trades that are booked by their legs, or whose terms step, against the same payments booked plainly."""

import numpy as np

from riskbatch.market.conventions.dates import add_months, day_of_month, iso
from validation import rules
from validation.chance import pick
from validation.claims import Sum
from validation.families.family import Family
from validation.markets import Row
from validation.schedules import period_starts


def whole_years(family: Family) -> list[int]:
    """The anniversaries of a trade that starts within a year, on the index's own conventions."""
    index, random = family.market.index, family.random
    start = int(add_months(index.spot(family.market.as_of), int(random.integers(2, 12))))
    start -= max(int(day_of_month(start)) - 25, 0)
    years = add_months(start, 12 * np.arange(int(family.horizon) + 1)).tolist()
    family.columns = {"index": index.name, "start": years[0], "end": years[-1], "notional": 1e7}
    first, last = family.life
    family.time_value = family.option_value((first + last) / 2, first, last - first)
    return years


def _from(date: int, before: float, after: float) -> str:
    return f"{100 * before:.6f}%; {iso(date)}: {100 * after:.6f}%"


def _by_rows(family: Family, *rows: Row) -> Sum:
    return family.trade("swap", rows=list(rows))


def _leg(family: Family, kind: str, side: str, **columns: object) -> Row:
    return {
        name: cell
        for name, cell in (family.columns | {"type": kind, "side": side} | columns).items()
        if cell is not None
    }


def stepped_options(family: Family) -> None:
    years, trade, index = whole_years(family), family.trade, family.market.index
    low, high = family.strikes(
        [family.random.uniform(-1.5, 0), family.random.uniform(0.2, 1.5)], index.cap_frequency.years
    )
    step, cap, floor = years[len(years) // 2], trade("cap", rate=high), trade("floor", rate=low)
    stepped = trade("cap", rate=_from(step, low, high))
    family.equal(
        rules.SAME_LEGS,
        "a cap whose strike steps is two caps",
        stepped,
        trade("cap", rate=low, end=step) + trade("cap", rate=high, start=step),
    )
    collar = trade("collar", coupon_floor=low, coupon_cap=high)
    family.equal(rules.SAME_LEGS, "a collar is a cap less a floor", collar, cap - floor)
    family.equal(
        rules.SAME_LEGS,
        "a notional of 0 ends a cap",
        trade("cap", rate=low, notional=f"1e7; {iso(step)}: 0"),
        trade("cap", rate=low, end=step),
    )
    family.probe(stepped, collar)
    if index.is_overnight:
        terms = {"frequency": "3M", "end": years[2], "compounding": pick(family.random, ("average", None))}
        daily, whole, plain = (
            _by_rows(family, _leg(family, "floating_leg", "receive", **terms, **bounds))
            for bounds in ({"coupon_floor": low, "daily_bounds": True}, {"coupon_floor": low}, {})
        )
        family.at_least(rules.PARTS, "floors on each night are worth a floor on their period", daily, whole)
        family.at_least(rules.PARTS, "a floor is worth no less than nothing", whole, plain)
        family.probe(daily, whole)


def stepped_rights(family: Family) -> None:
    years, trade, random = whole_years(family), family.trade, family.random
    (strike,), side = family.strikes([random.uniform(-0.7, 0.7)], len(years) - 1), pick(random, ("pay", "receive"))
    terms, other = {"side": side, "rate": strike}, "pay" if side == "receive" else "receive"
    bermudan, dates = (
        trade("bermudan", **terms),
        [date for date, _ in family.exercise_dates(str(family.market.index.fixed_frequency))],
    )
    legs = _leg(family, "fixed_leg", side, rate=strike, leg="coupons"), _leg(family, "floating_leg", other)
    right = {"type": "exercise", "position": "long", "exercise_dates": dates, "entry_dates": dates}
    family.equal(
        rules.SAME_PAYMENTS, "a Bermudan's legs and right are the Bermudan", _by_rows(family, *legs, right), bermudan
    )

    paid = _by_rows(
        family,
        {
            "type": "payment",
            "index": family.columns["index"],
            "side": "pay",
            "amounts": [5e4],
            "payment_dates": [years[1]],
        },
    )
    family.equal(
        rules.SAME_PAYMENTS,
        "a premium is paid whatever is exercised",
        trade("bermudan", premium=5e4, premium_date=years[1], **terms),
        bermudan + paid,
    )
    with_fee = trade("bermudan", exercise_fee=4e4, exercise_dates=dates, fee_dates=dates, **terms)
    family.at_least(rules.RIGHTS, "a fee lowers a right", bermudan, with_fee)

    stepped = {
        "side": side,
        "rate": _from(years[1], strike - 0.003, strike + 0.003),
        "amortisation": "share",
        "amortisation_size": "8%",
    }
    option, callable_swap = trade("bermudan", **stepped), trade("swap", call_right="long", **stepped | {"side": other})
    family.equal(
        rules.RIGHTS, "a callable swap is the swap and a Bermudan", callable_swap, option - trade("swap", **stepped)
    )

    window = [dates[0], dates[1]]
    american = trade("bermudan", exercise_style="american", exercise_dates=window, mid_period=True, **terms)
    paid = max(years[0], dates[0])  # the start may be a holiday
    european = trade("swaption", exercise_dates=window[:1], settlement="cash", settlement_date=paid, **terms)
    family.at_least(rules.RIGHTS, "an American is worth its first date", american, european)

    zero = {"rate": strike, "fixed_frequency": "term", "fixed_compounding": "annual", "frequency": "term"}
    zero |= (
        {}
        if family.market.index.is_overnight
        else {
            "compounding": pick(random, ("straight", "flat")),
            "reset_frequency": str(family.market.index.tenor),
            "spread": 0.002,
        }
    )
    payer = trade("swaption", side="pay", **zero)
    family.equal(
        rules.PARITY,
        "a payer less a receiver is a swap",
        payer - trade("swaption", side="receive", **zero),
        trade("swap", side="pay", **zero),
    )
    family.probe(with_fee, option, payer)


def linear_legs(family: Family) -> None:
    years, trade, index = whole_years(family), family.trade, family.market.index
    (rate,), same = family.strikes([0.3], 5), rules.SAME_PAYMENTS
    terms = {"side": "pay", "rate": rate}
    swap, day = trade("swap", **terms), int(day_of_month(years[0]))
    stated = {
        "roll_day": day,
        "first_regular": years[0],
        "last_regular": years[-1],
        "payment_roll": index.roll,
        "payment_calendar": index.calendar.name,
        "rounding": 9,
    }
    stated |= (
        {}
        if index.is_overnight
        else {"fixing_days": index.fixing_days, "front_stub": "projected", "back_stub": "projected"}
    )
    family.equal(same, "stating the conventions changes nothing", trade("swap", **terms, **stated), swap)
    legs = (
        _leg(family, "fixed_leg", "pay", rate=rate, break_date=iso(years[1])),
        _leg(family, "floating_leg", "receive", **({} if index.is_overnight else {"forecast": "exact"})),
    )
    family.equal(same, "a break at market value changes nothing", _by_rows(family, *legs), swap)
    today = family.market.as_of
    used = trade("swaption", **terms, exercise_dates=[today], exercised_on=today)
    family.equal(same, "an option that has been exercised is its swap", used, swap)
    ended = trade("swap", **terms, unwound_on=today, unwind_amount=1e5, unwind_payment_date=years[0])
    paid = {"type": "payment", "index": index.name, "side": "receive", "amounts": [1e5], "payment_dates": years[:1]}
    family.equal(same, "a swap that has been unwound is its amount", ended, _by_rows(family, paid))

    dates = [
        *period_starts(family.market, family.columns, str(index.frequency)),
        int(index.calendar.adjust(years[-1], index.roll)),
    ]
    listed: Row = {
        "dates": dates,
        "payment_dates": index.calendar.advance(dates[1:], index.payment_lag).tolist(),
        "frequency": str(index.frequency),
    }
    observed = {"observation_starts": dates[:-1], "observation_ends": dates[1:]}
    listed |= (
        observed
        if index.is_overnight
        else {
            "fixing_dates": index.fixing_date(dates[:-1]).tolist(),
            "reset_dates": dates,
            "compounding": "spread_exclusive",
            "fixings": "2000-01-03: 1%",
        }
    )
    by_dates = _by_rows(
        family, _leg(family, "fixed_leg", "pay", rate=rate), _leg(family, "floating_leg", "receive", **listed)
    )
    family.equal(same, "listing the dates changes nothing", by_dates, swap)

    rule = {
        "amortisation": "amount",
        "amortisation_size": 1e6,
        "amortisation_start": years[1],
        "amortisation_frequency": "1Y",
    }
    amortising = trade("swap", notionals=(1e7 - 1e6 * np.arange(len(years) - 1)).tolist(), **terms)
    family.equal(
        same,
        "amortisation is its notionals",
        trade("swap", exchanges="initial;interim;final", **terms, **rule),
        amortising,
    )
    basis = trade("basis_swap", side="receive", spread=0.002, basis_index=index.name)
    family.equal(
        same,
        "a basis swap on one index is its spread",
        basis,
        trade("swap", side="pay", rate=0, spread=0.002, coupon_gearing=0),
    )
    fra = {
        "start": years[1],
        "end": int(index.frequency.after(years[1])),
        "rate": rate,
        "discounting": "none" if index.is_overnight else "isda",
    }
    bought = trade("fra", side="pay", **fra)
    family.equal(rules.MIRROR, "a sold FRA is minus a bought one", trade("fra", side="receive", **fra), -bought)
    family.probe(bought, by_dates)
