"""Trades in several currencies, against their quotes, their true values and other bookings of them."""

from riskbatch.market.conventions.dates import add_months, day_of_month, iso, month_end
from validation import rules
from validation.chance import pick
from validation.claims import Sum
from validation.cross_swaps import CrossSwap, Row, Side, floating_side, percent
from validation.families.family import Family
from validation.instruments import CurveQuote, ParCrossSwap, ParSwap
from validation.linked_markets import COUNTERPARTY, FUNDING, NETTING_SET, joint_holidays, written
from validation.schedules import DAY_COUNTS
from validation.world import FX_SOURCE, Collateral, Leg

_NOTIONAL = 1e7


def collaterals(family: Family) -> list[tuple[Row, Collateral]]:
    """Return every way to name a collateral, with what it means. The first names none."""
    linked, random = family.market.linked, family.random
    world = linked.world
    named = [Collateral(curve) for curve in (*world.discounts.values(), *(x.curve for x in world.links.values()))]
    named.append(Collateral(pick(random, list(world.discounts.values())), random.uniform(-0.005, 0.01)))
    return [
        ({}, world.base),
        *(({"collateral": written(each)}, each) for each in named),
        ({"collateral": FUNDING}, linked.funding),
        ({"tag_netting_set": NETTING_SET, "tag_counterparty": COUNTERPARTY}, linked.agreements[NETTING_SET]),
        ({"tag_counterparty": COUNTERPARTY}, linked.agreements[COUNTERPARTY]),
    ]


def _two_currencies(family: Family) -> list[str]:
    return family.random.permutation(family.market.linked.currencies).tolist()[:2]


def _outright(base: str, terms: str, rate: float, end: int) -> Row:
    return {"index": base + terms, "fx_rate": f"{rate:.15g}", "end": end}


def _is_as_quoted(leg: Leg, as_of: int) -> bool:
    """A trade takes a past fixing, and from 29 February it rolls on the 29th. A quote does neither."""
    return not leg.has_fixed(as_of) and not iso(leg.dates[0]).endswith("02-29")


def _at_its_quote(family: Family, quote: CurveQuote) -> Sum | None:
    world, own = family.market.linked.world, quote.instrument
    if isinstance(own, ParSwap):
        terms = {"index": quote.curve, "start": own.fixed.dates[0], "end": quote.cells["tenor"], "side": "pay"}
        is_swap = quote.cells["type"] in ("ois", "swap")
        is_swap &= _is_as_quoted(own.floating, world.as_of)
        return family.trade("swap", rate=percent(quote.value), **terms) if is_swap else None
    if isinstance(own, ParCrossSwap):
        swap = own.dealt(world, quote.value)
        if not all(_is_as_quoted(swap.leg(side), world.as_of) for side in swap[:2]):
            return None
        return family.trade(
            "xccy_swap", collateral=own.collateral.curve, **swap.usual_row() if own.is_usual else swap.row()
        )
    near, far = world.fx(own.base, own.terms, [own.start, own.last_date]).tolist()
    agreed, _ = pick(family.random, collaterals(family))
    if own.start == world.as_of or family.random.random() < 0.5:
        return family.trade("fx_forward", **_outright(own.base, own.terms, far, own.last_date), **agreed)
    terms = _outright(own.base, own.terms, near, own.last_date) | {"start": own.start, "far_fx_rate": f"{far:.15g}"}
    return family.trade("fx_swap", **terms, **agreed)


def quoted_trades(family: Family, share: float = 1.0) -> None:
    family.columns = {"notional": _NOTIONAL}
    for quote in family.market.linked.quotes:
        chance = share / 4 if isinstance(quote.instrument, ParSwap) else share
        if family.random.random() < chance and (trade := _at_its_quote(family, quote)):
            family.equal(rules.REPRICING, f"a trade at the quote {quote.label} is worth nothing", trade)


def fx_forwards(family: Family) -> None:
    """Forwards between any two currencies, on a date that is not quoted."""
    world, random, trade = family.market.linked.world, family.random, family.trade
    family.columns = {"notional": _NOTIONAL}
    base, terms = _two_currencies(family)
    pair = world.pair(base, terms)
    near, end = pair.calendar.adjust(
        [world.as_of + 1 + int(365 * family.horizon * x) for x in (0.3, 1.05)], "following"
    )
    near, end = int(near), int(pair.calendar.advance(end, 1))
    fair, ways = float(world.fx(base, terms, end)), collaterals(family)
    for n in random.permutation(len(ways))[:3]:
        at_fair = trade("fx_forward", **_outright(base, terms, fair, end), **ways[n][0])
        family.equal(rules.FAIR_FORWARD, "a forward at its fair rate is worth nothing under any collateral", at_fair)

    (agreed, collateral), rate = pick(random, ways), fair * random.uniform(0.8, 1.2)
    dealt = _outright(base, terms, rate, end) | agreed | {"pv_currency": base}

    def worth(day: int, price: float) -> float:
        paid = world.cash(terms, day, _NOTIONAL * price, collateral) * float(world.fx(terms, base))
        return world.cash(base, day, _NOTIONAL, collateral) - paid

    forward = trade("fx_forward", **dealt)
    family.worth(rules.TRUE_VALUE, "a forward has its true value", forward, worth(end, rate))
    amounts = {"index": terms + base, "notional": _NOTIONAL * rate, "other_notional": _NOTIONAL, "fx_rate": None}
    inverse = trade("fx_forward", **dealt | amounts, position="short")
    family.equal(rules.REBOOKING, "to buy one currency is to sell the other", inverse, forward)
    swap = trade("fx_swap", **dealt | {"fx_rate": fair}, start=near, far_other_notional=_NOTIONAL * rate)
    family.worth(rules.TRUE_VALUE, "an FX swap has its true value", swap, worth(near, fair) - worth(end, rate))
    family.probe(forward, swap)

    settled_in, other = random.permutation([base, terms]).tolist()
    fixing, source = pair.calendar.advance([end], -pick(random, (1, 2, 5, 30))), f"FX-{FX_SOURCE}-{base}-{terms}"
    cash = {"settlement_currency": settled_in, "fx_fixing_dates": fixing.tolist(), "fx_index": source}
    received = {base: _NOTIONAL, terms: -_NOTIONAL * rate}
    amount = received[settled_in] + received[other] * world.fx_fixings(other, settled_in, fixing, True)
    value = world.cash(settled_in, end, amount, collateral) * float(world.fx(settled_in, base))
    family.worth(rules.TRUE_VALUE, "an NDF has its true value", trade("ndf", **dealt, **cash), value)
    past, fixed = int(pair.calendar.advance(world.as_of, -3)), round(fair * 1.05, 8)
    own_fixing = cash | {"fx_fixing_dates": [past], "fx_fixings": f"{iso(past)}: {fixed}"}
    amount = received[settled_in] + received[other] * fixed ** (1 if other == base else -1)
    settled = world.cash(settled_in, end, amount, collateral) * float(world.fx(settled_in, base))
    family.worth(rules.TRUE_VALUE, "an NDF takes its own fixing", trade("ndf", **dealt, **own_fixing), settled)
    payment = {"type": "payment", "currency": settled_in, "payment_dates": [end], "pv_currency": base} | agreed
    sides = {base: "receive", terms: "pay"}
    converted = {"resets_to": other, "reset_amounts": abs(received[other]), "side": sides[other]}
    rows = [
        payment | {"amounts": abs(received[settled_in]), "side": sides[settled_in]},
        payment | converted | {name: cash[name] for name in ("fx_index", "fx_fixing_dates")},
    ]
    family.worth(rules.TRUE_VALUE, "an NDF's payments have its value", trade("swap", rows=rows, end=end), value)


def _side(family: Family, currency: str, notional: float) -> Side:
    random = family.random
    side = floating_side(pick(random, family.market.linked.indices(currency)), notional, pick(random, (3, 3, 6, 12)))
    if random.random() < 0.3:
        months, day_count = pick(random, (3, 6, 12)), pick(random, DAY_COUNTS)
        return Side(side.index, months, day_count, notional, round(random.uniform(0, 0.06), 5), is_fixed=True)
    return side._replace(rate=round(random.uniform(-0.005, 0.005), 5))


def draw_cross_swap(family: Family, first: str, second: str) -> CrossSwap:
    """It is seasoned or starts forward, and may reset, amortise, and roll on month ends."""
    world, random = family.market.linked.world, family.random
    notional = pick(random, (-1, 1)) * _NOTIONAL
    other = -round(notional * float(world.fx(first, second)) * random.uniform(0.9, 1.1), 2)
    sides = _side(family, first, notional), _side(family, second, other)
    start, years = world.as_of + int(random.integers(-330, 400)), max(round(family.horizon), 2)
    end_of_month = bool(random.random() < 0.25)
    start = int(month_end(start) if end_of_month else start - max(day_of_month(start) - 27, 0))
    holidays = f"{joint_holidays([side.index for side in sides])}+{world.pair(first, second).holidays}"
    end = int(add_months(start, 12 * years))
    swap = CrossSwap(*sides, start, int(month_end(end)) if end_of_month else end, holidays, end_of_month)
    swap = swap._replace(payment_lag=pick(random, (0, 0, 2)), resets=pick(random, (None, first, second)))
    if swap.resets:
        swap = swap._replace(fx_fixing_days=pick(random, (None, None, 1, 5)), has_source=bool(random.random() < 0.5))
    if random.random() < 0.3:
        swap = swap._replace(step=(swap.dates(sides[0]._replace(months=12))[years // 2], pick(random, (0.6, 1.25))))
    return swap


def cross_swaps(family: Family) -> None:
    world, random, trade = family.market.linked.world, family.random, family.trade
    first, second = _two_currencies(family)
    swap, (agreed, collateral) = draw_cross_swap(family, first, second), pick(random, collaterals(family))
    family.columns = {"notional": _NOTIONAL, "start": swap.start, "end": swap.end}
    own, same = trade("xccy_swap", **swap.row(), **agreed), rules.REBOOKING
    family.worth(rules.TRUE_VALUE, "a cross-currency swap has its true value", own, swap.value(world, collateral))
    turned = trade("xccy_swap", **swap.reversed().row(), **agreed)
    family.equal(
        same, "its legs in the other order have its value at spot", float(world.fx(second, first)) * turned, own
    )
    valued_in = pick(random, (first, second))
    rows = [row | agreed | {"pv_currency": valued_in} for row in swap.leg_rows()[:: pick(random, (1, -1))]]
    family.equal(
        same, "its leg rows have its value at spot", float(world.fx(valued_in, first)) * trade("swap", rows=rows), own
    )
    family.probe(own, turned)
    if swap.resets == second:
        unset = swap._replace(agrees_first_rate=False)
        value = unset.value(world, collateral)
        family.worth(
            rules.TRUE_VALUE, "its first notional may reset too", trade("xccy_swap", **unset.row(), **agreed), value
        )
    if agreed:
        alone = swap.leg_rows()[swap.resets == first]
        value = world.value(swap.leg(swap[swap.resets == first]), collateral)
        scale = float(world.fx(alone["currency"], first))
        leg = trade("swap", rows=[alone | agreed])
        family.worth(rules.TRUE_VALUE, "one leg alone has its true value", scale * leg, scale * value)
        family.probe(leg)
