"""Europeans, Bermudans and callable swaps."""

import numpy as np

from riskbatch.market.conventions.dates import add_months
from validation import rules
from validation.chance import pick, sometimes
from validation.claims import NOTHING, Sum
from validation.families.family import Family
from validation.markets import FASTEST_DECAY, Row
from validation.schedules import DAY_COUNTS, period_starts

OTHER_SIDE = {"pay": "receive", "receive": "pay"}


def _swap_terms(family: Family) -> Row:
    terms = sometimes(family.random, 0.25, fixed_day_count=pick(family.random, DAY_COUNTS))
    return terms | sometimes(family.random, 0.25, spread=pick(family.random, (-0.001, 0.0025)))


def _european_schedule(family: Family, expiry: float, tenor: float) -> list[float]:
    family.horizon = expiry + tenor
    family.schedule(expiry)
    family.columns |= _swap_terms(family)
    start, end = family.life
    expiry = family.market.years_to(int(family.market.index.notice(family.columns["start"])))
    family.time_value = family.option_value(expiry, start, end - start)
    strikes = family.strikes(family.deviations(family.width), end - start, expiry)
    return [strike + family.columns.get("spread", 0) for strike in strikes]


def europeans(family: Family) -> None:
    trade, random = family.trade, family.random
    if family.horizon < 1:
        expiry, tenor = max(family.horizon / 2, 0.02), pick(random, (1, 2, 5, 10, 30))
    else:
        expiry = family.horizon * random.uniform(0.15, 0.8)
        tenor = family.horizon - expiry
    strikes = _european_schedule(family, expiry, tenor)
    payers = [trade("swaption", side="pay", rate=strike) for strike in strikes]
    receivers = [trade("swaption", side="receive", rate=strike) for strike in strikes]
    family.option_ladder("swaption", strikes, payers, receivers)
    for strike, payer, receiver in zip(strikes, payers, receivers, strict=True):
        swap = trade("swap", side="pay", rate=strike)
        family.equal(rules.PARITY, "a payer less a receiver is a swap", payer - receiver, swap)

    middle = len(strikes) // 2
    terms, payer = {"side": "pay", "rate": strikes[middle]}, payers[middle]
    family.probe(payer, receivers[middle - 1], payers[middle + 1])
    if family.is_long:
        return
    family.equal(rules.MIRROR, "short is minus long", trade("swaption", position="short", **terms), -payer)
    straddle = trade("swaption", straddle=True, **terms)
    family.equal(rules.SAME_PAYMENTS, "a straddle is a payer and a receiver", straddle, payer + receivers[middle])
    cash = trade("swaption", settlement="cash", **terms)
    family.equal(rules.SAME_PAYMENTS, "cash settlement has the physical price", cash, payer)
    only_date = family.exercise_dates("1Y")[0][0]
    one_date = trade("bermudan", exercise_dates=[only_date], **terms)
    family.equal(rules.SAME_PAYMENTS, "a Bermudan with one date is a European", one_date, payer)
    cancelled = trade("swap", call_right="long", exercise_dates=[only_date], **terms)
    family.equal(rules.SAME_PAYMENTS, "a swap that can be cancelled whole is a swaption", cancelled, payer)
    par_yield = [
        trade("swaption", side="pay", rate=strike, settlement="par_yield") for strike in strikes[middle - 1 :][:3]
    ]
    family.falling("a par-yield payer falls with its strike", par_yield)
    family.convex("a par-yield payer is convex in its strike", strikes[middle - 1 :][:3], par_yield)
    if "notionals" not in family.columns and tenor < 15:
        zero_coupon = {"rate": strikes[middle], "accreting": True}
        options = trade("swaption", side="pay", **zero_coupon) - trade("swaption", side="receive", **zero_coupon)
        family.equal(
            rules.PARITY, "a payer less a receiver is a swap", options, trade("swap", side="pay", **zero_coupon)
        )


def mid_curves(family: Family) -> None:
    """Options on a swap's front and back, and exercise that misses a period's start."""
    trade, random, market = family.trade, family.random, family.market
    family.horizon = max(family.horizon, 4)
    family.schedule(family.horizon * random.uniform(0.1, 0.35))
    start, frequency = family.columns["start"], str(market.index.frequency)
    years = max(round(family.horizon - market.years_to(start)), 2)
    front_years = int(random.integers(1, years // 2 + 1))
    split, end = add_months(start, [12 * front_years, 12 * years]).tolist()
    # The halves have the whole's periods only on a plain schedule, and exercise cuts both legs alike on one frequency.
    family.columns = {name: family.columns[name] for name in ("index", "start", "notional")}
    family.columns |= {"end": end, "fixed_frequency": frequency}
    first = family.exercise_dates(frequency)[0][0]
    missed = period_starts(market, family.columns | {"end": split}, frequency)[-1] + 1
    expiry = market.years_to(first)
    family.time_value = family.option_value(expiry, expiry, years)
    whole, front, back = {}, {"end": split}, {"start": split, "exercise_dates": [first]}

    def option(part: Row, side: str, strike: float) -> Sum:
        return trade("swaption", side=side, rate=strike, **part)

    for strike in family.strikes([random.uniform(-1.5, 0), random.uniform(0, 1.5)], years, expiry):
        for side in OTHER_SIDE:
            on_whole, on_front, on_back = (option(part, side, strike) for part in (whole, front, back))
            family.at_least(
                rules.PARTS, "options on the halves are worth one on the whole", on_front + on_back, on_whole
            )
            hedge = option(front, OTHER_SIDE[side], strike)
            family.at_least(rules.PARTS, "a swap's back is the whole less its front", on_whole + hedge, on_back)
            late = option({"exercise_dates": [missed]}, side, strike)
            family.at_least(rules.RIGHTS, "a later choice of the same swap is worth no less", late, on_back)
        booked_late = option({"start": split, "exercise_dates": [missed]}, side, strike)
        family.equal(rules.SAME_PAYMENTS, "periods that exercise cannot enter change nothing", late, booked_late)
    family.probe(on_back)

    def straddle(part: Row, wait: int, tenor: int) -> Sum:
        forward = round(market.economy.swap_rate(expiry + wait, tenor), 5)
        return option(part, "pay", forward) + option(part, "receive", forward)

    # A straddle at the money measures a deviation, and that of a sum is at least one part's plus ρ times the other's.
    correlation = float(np.exp(-FASTEST_DECAY * years / 2))
    halves = straddle(back, front_years, years - front_years) + correlation * straddle(front, 0, front_years)
    family.at_least(rules.PARTS, "a swap's halves move together", straddle(whole, 0, years), halves)


def bermudans(family: Family) -> None:
    trade, random = family.trade, family.random
    family.horizon = max(family.horizon, 2.5)
    family.coupon_schedule(arrears=0)
    del family.columns["frequency"]
    index = family.market.index
    frequency = "6M" if family.horizon < 6 else str(index.fixed_frequency)
    family.columns |= _swap_terms(family) | {"fixed_frequency": frequency}
    family.columns |= {"frequency": frequency} if index.is_overnight else {}
    dates = [date for date, _ in family.exercise_dates(frequency)]
    pair = sorted(random.choice(dates, min(len(dates), 2), replace=False).tolist())
    side, (first, last) = pick(random, tuple(OTHER_SIDE)), family.life
    strikes = family.strikes(family.deviations(family.width, furthest=4), (last - first) / 2)
    options = [trade("bermudan", side=side, rate=strike) for strike in strikes]
    family.falling("a Bermudan falls as its strike moves out", [*options[:: 1 if side == "pay" else -1], NOTHING])
    family.convex("a Bermudan is convex in its strike", strikes, options)

    middle = len(strikes) // 2
    for n in (middle,) if family.is_long else (middle - 1, middle + 1, middle):
        terms, option = {"side": side, "rate": strikes[n]}, options[n]
        two_dates = trade("bermudan", exercise_dates=pair, **terms)
        singles = [trade("swaption", exercise_dates=[date], **terms) for date in pair]
        family.at_least(rules.RIGHTS, "more dates are worth no less", option, two_dates)
        for single in singles:
            family.at_least(rules.RIGHTS, "a Bermudan is worth any of its Europeans", two_dates, single)
        family.at_least(rules.PARTS, "a Bermudan is worth no more than its Europeans", sum(singles, NOTHING), two_dates)
        opposite = {"side": OTHER_SIDE[side], "rate": strikes[n]}
        swap, cancellable = trade("swap", **opposite), trade("swap", call_right="long", **opposite)
        family.equal(rules.SAME_PAYMENTS, "a callable swap is a swap and a Bermudan", cancellable, swap + option)
        family.equal(
            rules.SAME_LEGS, "a right leaves the legs' value", cancellable.read(variable="pv_underlying"), swap
        )
    family.equal(
        rules.MIRROR, "the other side has minus the value", trade("swap", call_right="short", **terms), -cancellable
    )
    family.probe(options[middle], options[middle + 1])
    if family.is_long:
        return

    terms, option = {"side": side, "rate": strikes[middle]}, options[middle]
    family.equal(
        rules.SAME_PAYMENTS, "the default dates can be listed", trade("bermudan", exercise_dates=dates, **terms), option
    )
    if random.random() < 0.5:
        family.at_least(
            rules.RIGHTS, "longer notice is worth no more", option, trade("bermudan", notice_days=20, **terms)
        )
    else:
        later = trade("bermudan", first_exercise=period_starts(family.market, family.columns, frequency)[-1], **terms)
        family.at_least(rules.RIGHTS, "more dates are worth no less", option, later)
