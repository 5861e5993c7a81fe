"""Random formulas, with a past, an ending and a call right."""

from dataclasses import replace

from validation import rules
from validation.chance import pick
from validation.claims import Sum
from validation.families.family import UNREACHABLE, Family
from validation.families.notes import note_schedule, observation_frequency
from validation.formulas import FormulaWriter


def formulas(family: Family) -> None:
    random, funding = family.random, note_schedule(family, 2)
    family.time_value += family.digital_value(0.02)
    levels = [f"{100 * each:.3f}%" for each in family.strikes([-0.7, 0.1, 0.8], family.period)]
    writer = FormulaWriter(random, pick(random, (["index"], ["CMS5Y"], ["index", "CMS5Y"])), levels)
    with_past = replace(writer, states=[name for name in ("previous", "paid") if random.random() < 0.5])
    note = {"side": "receive", "previous_coupon": levels[1], "range_frequency": observation_frequency(family)} | funding

    def trade(coupon: str, **columns: object) -> Sum:
        return family.trade("structured_swap", coupon_formula=coupon, **note | columns)

    first, second, condition = writer.rate(2), writer.rate(1), writer.condition(1)
    both = trade(first) + trade(second)
    either = trade(f"{first} if {condition} else {second}") + trade(f"{second} if {condition} else {first}")
    family.equal(rules.FORMULA_PARTS, "a condition holds or it does not", either, both)
    extremes = trade(f"max({first}, {second})") + trade(f"min({first}, {second})")
    family.equal(rules.FORMULA_PARTS, "the greater and the lesser are the two", extremes, both)

    # The bounds keep a coupon that feeds on itself from exploding.
    coupon, ends_when = f"max(min({with_past.rate(2)}, 20%), -5%)", replace(with_past, states=["coupon"]).condition(1)
    whole, ending = trade(coupon), trade(coupon, ends_when=ends_when)
    endless = trade(coupon, ends_when=f"coupon > {UNREACHABLE:.0%}")
    family.equal(rules.SAME_PAYMENTS, "an ending out of reach changes nothing", endless, whole)
    ends = [trade(coupon, ends_when=f"period == 2 and {each}") for each in (ends_when, f"not {ends_when}")]
    short = trade(coupon, ends_when="period == 2")
    family.equal(rules.FORMULA_PARTS, "one of the two ends, and the other runs on", ends[0] + ends[1], whole + short)
    family.equal(rules.MIRROR, "paying is minus receiving", trade(coupon, ends_when=ends_when, side="pay"), -ending)
    for plain, columns in ((whole, {}), (ending, {"ends_when": ends_when})):
        ours = trade(coupon, call_right="long", **columns)
        family.at_least(rules.RIGHTS, "a right need not be used", ours, plain)
        family.probe(ours)
