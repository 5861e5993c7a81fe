"""Small markets with correlations, and options on a spread."""

from support import EURIBOR, quote, trade

SPREAD = "CMS10Y-CMS2Y"
CURVE = [quote("zero_rate", EURIBOR, 0.025 + years / 4000, tenor=f"{years}Y") for years in (1, 5, 10, 17)]
MATRIX = CURVE + [
    quote("swaption_normal_vol", EURIBOR, f"{vol}bp", f"{expiry}Y", f"{tenor}Y")
    for expiry in (1, 2, 5)
    for tenor, vol in ((1, 90), (2, 90), (5, 86), (10, 80))
]


def on_spread(kind, value, expiry, strike=None, tenor="10Y-2Y"):
    return quote(kind, EURIBOR, value, expiry, tenor, strike)


def correlations(*values, expiries=("1Y", "5Y")):
    return [on_spread("correlation", value, expiry) for value, expiry in zip(values, expiries, strict=True)]


def option(kind, years, strike, index=SPREAD, **columns):
    """One period of a year, which fixes on the market's expiry of so many years."""
    dates = f"{2026 + years}-06-17", f"{2027 + years}-06-17"
    return trade(kind, *dates, strike, coupon_index=index, frequency="1Y", day_count="30/360", **columns)
