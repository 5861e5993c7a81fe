"""The costly rules, each of which prices a few trades again in another run."""

from riskbatch.market.conventions.dates import Tenor, add_months
from validation import rules
from validation.chance import pick
from validation.claims import Sum
from validation.families import notes
from validation.families.family import Family

SMALL_SHOCKS = (0.01, 1, 5)  # in basis points


def small_shock(measure: str, size: float) -> str:
    return f"{measure}_{size:g}bp"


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


def _at_the_money(family: Family, months: int, years: int) -> Sum:
    """Return a standard payer swaption, and take its value as the family's scale."""
    market, expiry = family.market, months / 12
    start = int(market.index.spot(market.index.option_expiry(market.as_of, Tenor.parse(f"{months}M"))))
    end = int(add_months(start, 12 * years))
    family.columns = {"index": market.index.name, "start": start, "end": end, "notional": 1e7}
    family.time_value = family.option_value(expiry, expiry, years)
    return family.trade("swaption", side="pay", rate=family.strikes([0], years, expiry)[0])


def _quoted_point(family: Family) -> tuple[int, int]:
    market = family.market
    months = [round(12 * Tenor.parse(expiry).years) for expiry in market.expiries]
    years = [int(Tenor.parse(tenor).years) for tenor in market.swap_tenors]
    return pick(family.random, [(n, tenor) for n in months for tenor in years if 6 <= n <= 120 and tenor <= 10])


def between_quotes(family: Family) -> None:
    """Europeans at the money, on quoted points and off them. Short swaps show a model's volatility most locally."""
    points = [_quoted_point(family) for _ in range(3)]
    points += [(int(family.random.integers(4, 180)), pick(family.random, (1, 1, 2, 3, 4, 7, 12))) for _ in range(9)]
    for point in points:
        option = _at_the_money(family, *point)
        family.equal(rules.BETWEEN_QUOTES, "a European has the market's price", option, option.read(model="market"))


def corr_of_europeans(family: Family) -> None:
    for _ in range(5):
        option = _at_the_money(family, *_quoted_point(family))
        family.equal(rules.CORR_OF_EUROPEAN, "its quote fixes a European", option.read(run="corr", variable="corr"))


def small_shocks(family: Family, measure: str) -> None:
    """A scenario's P&L for each basis point of its shock is the Greek, however small the shock."""
    family.horizon = family.random.uniform(5, 9)
    family.coupon_schedule(family.random.uniform(1, 2), arrears=0)
    strike, side = family.strikes([0], family.period)[0], {"side": "receive"}
    trades = [family.trade(name, rate=strike, frequency=None, **side) for name in ("swaption", "bermudan")]
    target = {"coupon_gearing": -1, "coupon_floor": 0, "target": 0.08}
    trades += [family.trade("cap", rate=strike), family.trade("tarn", rate=strike + 0.02, **side | target)]
    for coupon in family.random.choice(len(notes.COUPONS), 2, replace=False).tolist():
        name, terms, _ = notes.COUPONS[coupon](family, 0.0)
        trades.append(family.trade(name, call_right="short", **side | terms))
    for trade in trades:
        base, greek = (trade.read(run=f"small_{measure}", variable=name) for name in ("pv", measure))
        for size in SMALL_SHOCKS:
            pnl = trade.read(run=small_shock(measure, size)) - base
            family.equal(rules.PNL_AND_GREEKS, f"{size:g} bp gives the P&L of {measure}", (1 / size) * pnl, greek)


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
