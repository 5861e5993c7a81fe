"""Risk across currencies, against the same trades on a market file that has been edited."""

from collections.abc import Sequence

from validation import rules
from validation.chance import pick
from validation.claims import Sum, bucket
from validation.families import collateral, currencies
from validation.families.family import Family
from validation.linked_markets import NETTING_SET
from validation.moves import BUMPED_CURRENCIES, bumped_currency, bumped_quotes


def _claim_risks(family: Family, trades: Sequence[tuple[Sum, float]]) -> None:
    market, rule = family.market, rules.LADDER_AND_BUMP
    for trade, family.time_value in trades:
        central = {f"quote_{n}": bucket("delta_ladder", x.label) for n, x in enumerate(bumped_quotes(market))}
        for run, variable in (central | {"basis": "basis_delta"}).items():
            change = 0.5 * (trade.read(run=f"{run}_up") - trade.read(run=f"{run}_down"))
            family.equal(
                rule, "risk is what bumping the file gives", trade.read(run="ladders", variable=variable), change
            )
        for n in range(BUMPED_CURRENCIES):
            risk = trade.read(run="fx_delta", variable=bucket("fx_delta", bumped_currency(market, n)))
            change = trade.read(run=f"fx_{n}_up") - trade.read(run="fx_delta")
            family.equal(rule, "risk is what bumping the file gives", risk, change)
        for name in ("fx", "rates"):
            shocked, edited = trade.read(run=f"{name}_shock"), trade.read(run=f"{name}_file")
            family.equal(rules.SHOCK_AND_FILE, "a shock is what editing the file gives", shocked, edited)


def linear_risks(family: Family) -> None:
    for build in (currencies.fx_forwards, currencies.cross_swaps, currencies.cross_swaps):
        build(family)
    _claim_risks(family, [(trade, 0.0) for trade, _ in family.probes])


def option_risks(family: Family) -> None:
    collateral.floored_legs(family)
    family.coupon_schedule(family.random.uniform(0.5, 1.5), arrears=0)
    terms = {"rate": family.strikes([0.3], family.period)[0], "tag_netting_set": NETTING_SET}
    swap = terms | {"side": pick(family.random, ("pay", "receive")), "frequency": None}
    family.probe(family.trade("swaption", **swap), family.trade("bermudan", **swap))
    family.probe(family.trade("cms_cap", coupon_index="CMS5Y", **terms))
    _claim_risks(family, family.probes)
