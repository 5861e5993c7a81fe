"""Smiles whose knots nearly meet, as they do on a flat curve, must not make a ladder wrong in silence."""

import numpy as np
import pytest
from support import EURIBOR, flat_market, job, price, quote, trade

DATES = "2029-06-19", "5Y"
RISK = ["delta", "delta_ladder"]
FROM_THE_MONEY = ("ATM-200bp", -0.02), ("ATM", 0.0), ("ATM+200bp", 0.02)
MIXED = (0.01, -0.02), ("ATM", 0.0), (0.05, 0.02)


def market_with(kind, terms, strikes, smile):
    rows = [row for row in flat_market() if not row["type"].startswith(kind[:3])]
    vols = [(strike, 0.008 + smile(offset)) for strike, offset in strikes]
    return rows + [quote(f"{kind}_normal_vol", EURIBOR, vol, *each, strike) for each in terms for strike, vol in vols]


@pytest.mark.parametrize("kind", ["caplet", "cap"])
@pytest.mark.parametrize(
    ("strikes", "smile"), [(FROM_THE_MONEY, lambda offset: 0.1 * offset), (MIXED, lambda offset: -0.03 * abs(offset))]
)
def test_a_caps_rungs_add_up_to_its_delta(kind, strikes, smile):
    terms = [(f"{n}Y", None) if kind == "caplet" else (None, f"{n + 1}Y") for n in (1, 3, 5, 10)]
    book = [trade("cap", *DATES, strike) for strike in (0.03, 0.045, 0.055)]
    book.append(trade("digital_cap", *DATES, 0.0305, payout=0.01))
    found = price(job(book, market_with(kind, terms, strikes, smile), risk=RISK)).isel(model=0)
    np.testing.assert_allclose(found.delta_ladder.sum("curve_quote"), found.delta, rtol=0.01)
    assert not any(found.message.values)


def test_a_ladder_that_does_not_add_up_carries_a_doubt():
    terms = [(f"{n}Y", f"{tenor}Y") for n in (1, 3, 5, 10) for tenor in (2, 10)]
    book = [trade("digital_cap", *DATES, strike, payout=0.01, coupon_index="CMS5Y") for strike in (0.0305, 0.04)]
    found = price(job(book, market_with("swaption", terms, MIXED, lambda x: 0.1 * x), risk=RISK)).isel(model=0)
    is_off = abs(found.delta_ladder.sum("curve_quote") / found.delta - 1) > 0.5
    assert is_off.values.tolist() == [False, True]
    assert ["delta_ladder does not add up" in each for each in found.message.values] == [False, True]
