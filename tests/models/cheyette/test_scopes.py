"""Trades with many options share a calibration on standard dates."""

import numpy as np
import pytest
from support import EURIBOR, job, price, trade

from riskbatch.market.conventions.dates import add_months
from riskbatch.models.cheyette import parameters
from riskbatch.models.cheyette.scopes import latest_end, shared
from riskbatch.models.contract import CalibrationBasket

QUARTERLY = {"frequency": "3M", "fixed_frequency": "3M"}
BOOK = [
    trade("bermudan", "2026-06-24", "2030-06-24", 0.026, **QUARTERLY),
    trade("bermudan", "2026-08-12", "2030-08-12", 0.028, **QUARTERLY),
]


def exposure(first, count, gap=3, **keys):
    dates = add_months(first, gap * np.arange(count + 1)).tolist()
    return CalibrationBasket(EURIBOR, tuple(dates[:-1]), tuple(dates[:-1]), dates[-1], **keys)


@pytest.mark.parametrize("keys", [{}, {"on_swaps": False}, {"months": 120}])
def test_a_years_trades_need_few_scopes_and_each_reaches_its_trades_end(keys):
    exposures = [exposure(day, 20, **keys) for day in range(20500, 20865)]
    assert len(set(map(shared, exposures))) <= 8
    for own in exposures:
        scope = shared(own)
        assert latest_end(scope) >= own.end
        assert scope.expiries[0] <= own.expiries[0] + 46
        assert own.expiries[-1] - 47 <= scope.expiries[-1] < scope.end


def test_few_options_and_amortising_ones_keep_their_own_dates():
    for own in (
        exposure(20500, 1),
        exposure(20500, 8),
        exposure(20500, 20, gap=6),
        exposure(20500, 20, amortises=True),
    ):
        assert shared(own) == own


def test_a_shared_fit_prices_as_a_trades_own_and_whatever_else_is_in_the_book(monkeypatch):
    together, alone = (price(job(book, models="cheyette_dd")).pv.values[0] for book in (BOOK, BOOK[1:]))
    assert together[1] == alone[0]
    monkeypatch.setattr(parameters, "shared", lambda each: each)
    own = price(job(BOOK, models="cheyette_dd")).pv.values[0]
    assert (own != together).all()
    np.testing.assert_allclose(together, own, rtol=0.005)
