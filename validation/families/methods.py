"""The costly rules, each of which prices a few trades again in another run."""

from validation import rules
from validation.families.family import Family
from validation.schedules import pick


def on_paths(family: Family) -> None:
    for trade, time_value in family.probes:
        family.time_value = time_value
        family.equal(rules.GRID_AND_PATHS, "paths agree with the grid or formula", trade.read(run="paths"), trade)


def on_finer_steps(family: Family) -> None:
    for trade, time_value in family.probes[:2]:
        family.time_value = time_value
        family.equal(rules.FINER_STEP, "the step is no part of the model", trade.read(run="finer"), trade)


def short_expiries(family: Family) -> None:
    """Options that expire inside the first step, while the regime is still far from its long-run mix."""
    expiry = pick(family.random, (7, 10, 14)) / 365.25
    family.horizon = expiry + 1
    family.schedule(expiry)
    family.time_value = family.option_value(expiry, expiry, 1)
    for strike in family.strikes([0, 1], 1, expiry):
        option = family.trade("swaption", side="pay", rate=strike)
        family.equal(rules.FINER_STEP, "the step is no part of the model", option.read(run="finer"), option)
        excited, finer = option.read(run="excited"), option.read(run="excited_finer")
        family.equal(rules.FINER_STEP, "the step is no part of the model", finer, excited)


def risks(family: Family, measure: str) -> None:
    """One measure against its scenario. The trades start forward, so that nothing is paid within the day."""
    family.horizon = family.random.uniform(4, 7)
    family.coupon_schedule(family.random.uniform(1, 2), arrears=0)
    del family.columns["frequency"]
    first, last = family.life
    terms = {"side": pick(family.random, ("pay", "receive")), "rate": family.strikes([0], last - first, first)[0]}
    swap, european, bermudan = (family.trade(name, **terms) for name in ("swap", "swaption", "bermudan"))
    other = pick(family.random, ("cap", "cms_floor", "inverse_floater"))
    other_terms = {"cap": {}, "cms_floor": {"coupon_index": "CMS5Y"}, "inverse_floater": {"side": "pay"}}[other]
    for trade in (swap, european, bermudan, family.trade(other, rate=terms["rate"], **other_terms)):
        base, risk = trade.read(run=measure), trade.read(run=measure, variable=measure)
        rule = rules.THETA_AND_DAYS if measure == "theta" else rules.BUMP_AND_SHOCK
        family.equal(rule, f"{measure} is its scenario less the base", risk, trade.read(run=f"{measure}_shock") - base)
        if measure == "theta":
            # Two runs that share nothing would have √2 times the price's error.
            errors = 0.5 * base.read(variable="pv_stderr"), base.read(variable="theta_stderr")
            family.at_least(rules.STEADY_THETA, "theta has under half the price's noise", *errors)
    if measure == "theta":
        theta = european.read(run=measure, variable=measure)
        family.equal(rules.STEADY_THETA, "a European decays as the market's does", theta, theta.read(model="market"))
