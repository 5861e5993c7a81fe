"""Structured coupons: in a range, up to a target, with a memory, and with a call right."""

from collections.abc import Callable

from validation import rules
from validation.chance import pick, sometimes
from validation.claims import NOTHING
from validation.families.caps import spread_strikes
from validation.families.family import UNREACHABLE, Family
from validation.markets import LONGEST_CMS, Row

_COUPON = 0.05


def note_schedule(family: Family, shortest: float) -> Row:
    """The funding leg's columns."""
    family.horizon = max(family.horizon, shortest)
    family.coupon_schedule()
    funding = sometimes(family.random, 0.4, spread=pick(family.random, (-0.002, 0.003)))
    return funding | sometimes(family.random, 0.3, funding_frequency=family.columns["frequency"])


def observation_frequency(family: Family) -> str:
    """A grid stops at every observation, so long ranges are seen less often."""
    horizon = family.horizon
    return pick(family.random, ("1D", "1W") if horizon < 1.2 else ("1M", "period") if horizon < 4 else ("6M", "period"))


def ranges(family: Family, to_maturity: bool = False) -> None:
    trade, funding = family.trade, note_schedule(family, 0.4)
    family.time_value = family.digital_value(_COUPON)
    choices = [(family.horizon / 2, "RMS")] if to_maturity else [(0.25, None), (0.25, None), (5, "CMS5Y")]
    tenor, range_index = pick(family.random, choices)
    note = {"side": "receive", "rate": _COUPON} | funding
    seen = note | {"range_frequency": observation_frequency(family), "range_index": range_index}
    bounds = family.strikes(family.deviations(5 if family.horizon < 2 else 3), tenor)
    fixed, nothing = trade("structured_swap", **note), trade("structured_swap", **note | {"rate": 0})
    below = [trade("range_accrual", range_upper=bound, **seen) for bound in bounds]
    above = [trade("range_accrual", range_lower=bound, **seen) for bound in bounds]
    family.falling("a wider range pays more", [fixed, *below[::-1], nothing])
    family.falling("a wider range pays more", [fixed, *above, nothing])
    for under, over in zip(below, above, strict=True):
        family.equal(rules.PARITY, "each day is above a bound or below it", under + over, fixed + nothing)

    middle = len(bounds) // 2
    upper, under = seen | {"range_upper": bounds[middle]}, below[middle]
    family.probe(under, above[middle + 1])
    corridor = trade("range_accrual", range_lower=bounds[middle - 1], **upper)
    family.equal(
        rules.REPLICATION, "a corridor is one range less another", corridor - nothing, under - below[middle - 1]
    )
    far_lower = trade("range_accrual", range_lower=-UNREACHABLE, **upper)
    family.equal(rules.SAME_PAYMENTS, "a bound out of reach changes nothing", far_lower, under)
    always = trade("range_accrual", range_lower=-UNREACHABLE, range_upper=UNREACHABLE, **seen)
    family.equal(rules.SAME_PAYMENTS, "a range that is never left is a fixed coupon", always, fixed)
    named = {"range_index": None} if to_maturity else {}
    rebooked = trade("rms_range_accrual" if named else "structured_swap", **upper | named)
    family.equal(rules.SAME_PAYMENTS, "the type's name changes nothing", rebooked, under)
    family.equal(rules.MIRROR, "paying is minus receiving", trade("range_accrual", **upper | {"side": "pay"}), -under)


def _inverse_rate(family: Family, deviation: float) -> float:
    """The constant of an inverse coupon that pays about 2% at the forward."""
    return round(family.strikes([deviation], family.period)[0] + 0.02, 5)


def targets(family: Family) -> None:
    trade, funding = family.trade, note_schedule(family, 2)
    years = (family.columns["end"] - family.columns["start"]) / 365.25
    coupon = {"side": "receive", "rate": _inverse_rate(family, family.random.uniform(-0.5, 0.5))}
    # The cap keeps the sum of the coupons below the highest target that a trade file takes.
    coupon |= {"coupon_gearing": -1, "coupon_floor": 0, "coupon_cap": round(0.9 / (years + 1), 4)}
    if family.random.random() < 0.3:
        coupon |= {"range_lower": family.strikes([-1], family.period)[0], "range_frequency": "period"}
    unfunded, funded = coupon | {"funding_gearing": 0}, coupon | funding
    levels = [round(min(0.02 * years, 0.4) * share, 4) for share in (0.3, 0.7, 1.0, 1.3, 2.0)[: family.width]]
    capped = [trade("tarn", target=level, **unfunded) for level in levels]
    family.falling("a higher target pays more", [trade("structured_swap", **unfunded), *capped[::-1], NOTHING])
    for level in levels:
        note = trade("tarn", target=level, **funded)
        guaranteed = trade("tarn", target=level, target_guaranteed=True, **funded)
        family.falling("a guarantee pays more", [guaranteed, note])
    family.probe(note)
    paying = trade("tarn", target=level, **funded | {"side": "pay"})
    family.equal(rules.MIRROR, "paying is minus receiving", paying, -note)
    part_paid = trade("tarn", target=level + 0.03, target_paid=0.03, **funded)
    fresh = trade("tarn", target=level, target_paid=0, **funded)
    family.equal(rules.SAME_PAYMENTS, "only what is left of a target counts", part_paid, fresh)
    endless = trade("tarn", target=UNREACHABLE, **funded)
    family.equal(
        rules.SAME_PAYMENTS, "a target out of reach changes nothing", endless, trade("structured_swap", **funded)
    )


# Each gives a type, its coupon at this many deviations, and the columns that make a `structured_swap` the same.
Coupon = Callable[[Family, float], tuple[str, Row, Row | None]]


def _inverse(family: Family, deviation: float) -> tuple[str, Row, Row | None]:
    return "inverse_floater", {"rate": _inverse_rate(family, deviation)}, {"coupon_gearing": -1, "coupon_floor": 0}


def _floored_cms(family: Family, deviation: float) -> tuple[str, Row, Row | None]:
    floor = max(family.strikes([deviation], LONGEST_CMS)[0], 0)
    return "structured_swap", {"rate": 0, "coupon_index": f"CMS{LONGEST_CMS}Y", "coupon_floor": floor}, None


def _steepener(family: Family, deviation: float) -> tuple[str, Row, Row | None]:
    rate = 0.02 - 2 * spread_strikes(family, [-deviation])[0]
    return "steepener", {"rate": rate, "coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 2}, {"coupon_floor": 0}


def _range(family: Family, deviation: float) -> tuple[str, Row, Row | None]:
    upper = family.strikes([deviation + 0.5], family.period)[0]
    seen = "1M" if family.horizon < 4 else "period"
    return "range_accrual", {"rate": _COUPON, "range_upper": upper, "range_frequency": seen}, {}


def _snowball(family: Family, deviation: float) -> tuple[str, Row, Row | None]:
    rate = family.strikes([deviation / 2], family.period)[0]
    return "snowball", {"rate": rate, "previous_coupon": 0.03, "coupon_cap": 0.1}, None


COUPONS: tuple[Coupon, ...] = (_inverse, _floored_cms, _steepener, _range, _snowball)


def callables(family: Family, coupon_at: Coupon) -> None:
    trade, funding = family.trade, note_schedule(family, 2.5)
    if coupon_at in (_range, _snowball):
        family.time_value += family.digital_value(_COUPON)
    starts = [start for _, start in family.exercise_dates(family.columns["frequency"])]
    plains = []
    for deviation in family.deviations(3, furthest=2)[: 1 if family.is_long else 3 if family.horizon < 4 else 2]:
        trade_type, coupon, spelt_out = coupon_at(family, deviation)
        note = {"side": "receive"} | coupon | funding
        plain, ours = trade(trade_type, **note), trade(trade_type, call_right="long", **note)
        theirs = trade(trade_type, call_right="short", **note)
        last_date = trade(trade_type, call_right="long", first_exercise=starts[-1], **note)
        family.at_least(rules.RIGHTS, "a right need not be used", last_date, plain)
        family.at_least(rules.RIGHTS, "more dates are worth no less", ours, last_date)
        family.at_least(rules.RIGHTS, "the other side's right costs", plain, theirs)
        family.at_least(rules.RIGHTS, "a right is worth no less than nothing", ours.read(variable="pv_option"))
        for note_with_right in (ours, theirs):
            legs = note_with_right.read(variable="pv_underlying")
            family.equal(rules.SAME_LEGS, "a right leaves the legs' value", legs, plain)
        plains.append(plain)
    family.falling("a higher coupon is worth more", plains[::-1])
    family.probe(ours, theirs)
    mirrored = trade(trade_type, call_right="long", **note | {"side": "pay"})
    family.equal(rules.MIRROR, "the other side has minus the value", mirrored, -theirs)
    if spelt_out is not None:
        rebooked = trade("structured_swap", call_right="short", **note | spelt_out)
        family.equal(rules.SAME_PAYMENTS, "the type's name changes nothing", rebooked, theirs)
    gift = {"side": "receive", "funding_gearing": 0} | coupon
    kept = trade(trade_type, call_right="long", **gift)
    family.equal(rules.RIGHTS, "cancelling what only pays you is worthless", kept, trade(trade_type, **gift))
    if coupon_at is _range:
        digital = {"rate": coupon["range_upper"], "payout": _COUPON}
        kept = trade("digital_floor", call_right="long", **digital)
        family.equal(
            rules.RIGHTS, "cancelling what only pays you is worthless", kept, trade("digital_floor", **digital)
        )
