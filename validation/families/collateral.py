"""Options and exotics under collateral, and as one leg of a trade in two currencies."""

from riskbatch.market.conventions.dates import add_months
from validation import rules
from validation.chance import pick
from validation.cross_swaps import floating_side
from validation.families import notes
from validation.families.currencies import draw_cross_swap
from validation.families.family import Family
from validation.families.legs import whole_years
from validation.linked_markets import COUNTERPARTY, FUNDING, NETTING_SET, written
from validation.markets import LONGEST_CMS, Row
from validation.world import Collateral


def same_collateral(family: Family) -> None:
    """A vanilla, a right and a structured note, each with one collateral named in two ways."""
    linked, random, trade = family.market.linked, family.random, family.trade
    family.coupon_schedule(random.uniform(0.3, 1.5), arrears=0)
    terms = {"rate": family.strikes([random.uniform(-1, 1)], family.period)[0]}
    swap = terms | {"side": pick(random, ("pay", "receive")), "frequency": None}
    vanillas = ("cap", terms), ("swaption", swap), ("cms_floor", terms | {"coupon_index": "CMS5Y"})
    kind, coupon, _ = pick(random, notes.COUPONS)(family, 0.0)
    target = {"rate": terms["rate"] + 0.02, "coupon_gearing": -1, "coupon_floor": 0, "target": 0.06}
    structured = (kind, coupon | {"call_right": "short"}), ("tarn", target)
    note, columns = pick(random, structured)
    spellings = [
        ("a currency's own discount index is no collateral", linked.world.discounts[linked.currencies[0]], {}),
        ("a spread is a funding curve with that spread", written(linked.funding), {"collateral": FUNDING}),
        ("a counterparty has its collateral", FUNDING, {"tag_counterparty": COUNTERPARTY}),
        ("a netting set has its collateral", written(linked.agreements[NETTING_SET]), {"tag_netting_set": NETTING_SET}),
    ]
    for kind, own in (pick(random, vanillas), ("bermudan", swap), (note, columns | {"side": "receive"})):
        for statement, text, other in (*spellings[:2], pick(random, spellings[2:])):
            named = trade(kind, **own, collateral=text)
            family.equal(rules.SAME_COLLATERAL, statement, named, trade(kind, **own, **other))
        family.probe(named)


def one_fixing(family: Family) -> None:
    """Collateral changes one payment's value by its discount factor alone, however its rate is made."""
    market, random = family.market, family.random
    world, index = market.linked.world, market.index
    start = int(index.calendar.adjust(whole_years(family)[-1], "following"))
    end = int(index.calendar.adjust(add_months(start, index.cap_frequency.months), "following"))
    family.columns |= {"start": start, "end": end, "frequency": "term", "payment_lag": 0}
    expiry, own = market.years_to(start), Collateral(world.discounts[index.currency])
    family.time_value = family.option_value(expiry, expiry, (end - start) / 365)
    on, strike = {"coupon_index": f"CMS{LONGEST_CMS}Y"}, family.strikes([random.uniform(-1, 1)], LONGEST_CMS)[0]
    coupon = on | {"side": "receive", "rate": 0, "funding_gearing": 0, "coupon_gearing": 1}
    for kind, columns in (("structured_swap", coupon), ("cms_cap", on | {"rate": strike})):
        plain = family.trade(kind, **columns)
        for collateral in (market.linked.agreements[NETTING_SET], own._replace(spread=0.02)):
            ratio = float(world.discount(index.currency, end, collateral) / world.discount(index.currency, end, own))
            under = family.trade(kind, **columns, collateral=written(collateral))
            family.equal(rules.SAME_FIXING, "collateral does not move a CMS fixing", under, ratio * plain)


def floored_legs(family: Family) -> None:
    market, random, trade = family.market, family.random, family.trade
    world, (own, other, *_) = market.linked.world, market.linked.currencies
    swap = draw_cross_swap(family, own, other)
    first = floating_side(market.index.name, abs(swap.first.notional))
    second = swap.second._replace(notional=-abs(swap.second.notional))
    swap = swap._replace(first=first, second=second, step=None, resets=other, fx_fixing_days=None)
    swap = swap._replace(holidays=f"{swap.holidays}+{market.index.calendar.name}")
    shared = "index", "start", "end", "calendar", "end_of_month", "payment_lag", "frequency"
    family.columns = {name: swap.row()[name] for name in shared} | {"notional": first.notional}
    begins, ends = family.life
    family.time_value = family.option_value((begins + ends) / 2, begins, ends - begins)
    strike = family.strikes([random.uniform(-0.7, 0.7)], family.period)[0]
    collateral = pick(random, (world.base, market.linked.agreements[NETTING_SET]))
    agreed: Row = {} if collateral == world.base else {"collateral": written(collateral)}
    floor, plain = (
        trade("floor", rate=strike, collateral=written(collateral)),
        trade("xccy_swap", **swap.row(), **agreed),
    )
    floored, statement = trade("xccy_swap", **swap.row(), **agreed, coupon_floor=strike), "a floored leg adds a floor"
    family.equal(rules.SAME_PAYMENTS, statement, floored, plain + floor)
    leg, other_leg = (row | agreed for row in swap.leg_rows())
    turned = trade("swap", rows=[other_leg, leg | {"coupon_floor": strike}])
    family.equal(rules.SAME_PAYMENTS, statement, float(world.fx(other, own)) * turned, plain + floor)
    family.probe(floored)
