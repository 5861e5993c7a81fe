"""Bonds, futures and hedges where an index has ceased or a surface is lost."""

import numpy as np
import pandas as pd
import pytest
from stored_run import invoke
from support import SOFR, flat_market, job, price, quote, trade

import riskbatch
from riskbatch.job.load import load_job

LIBOR = "USD-LIBOR-3M"
CURVES = [quote("swap", index, rate, tenor=x) for index, rate in ((SOFR, 0.03), (LIBOR, 0.04)) for x in ("2Y", "10Y")]
FIXINGS = [(str(each.date()), SOFR, 0.04) for each in pd.bdate_range("2026-01-02", "2026-06-12")]
NOTE = {"id": "note", "type": "floating_bond", "index": LIBOR, "notional": 1e7, "start": "2022-07-20", "end": "8Y"}


def test_a_note_that_has_fallen_back_accrues_as_one_on_the_overnight_rate():
    twin = {"index": SOFR, "frequency": "3M", "spread": "26.161bp", "lookback": 2, "observation_shift": "yes"}
    cells = price(job([each | {"clean_price": 100} for each in (NOTE, NOTE | twin)], CURVES, FIXINGS))
    assert cells.pv[0, 0] == pytest.approx(cells.pv[0, 1].item(), abs=1)


def test_a_running_coupon_that_fixed_before_its_index_ceased_accrues_evenly():
    note, fixings = NOTE | {"start": "2022-06-22", "clean_price": 100}, [("2023-06-20", LIBOR, 0.055)]
    product = load_job(job([note], CURVES, fixings, as_of="2023-08-15")).trades[0].product
    accrued = sum((leg.notional * leg.accrual * leg.known_coupons()).sum() for leg in product.delivery.accrued)
    assert accrued == pytest.approx(1e7 * 0.055 * 56 / 360)


def test_discounting_on_a_ceased_indexs_curve_is_a_doubt_by_any_name():
    named = {"curves": {"OLD": {"projects": LIBOR}}}
    bond = NOTE | {"discount_spread": 0, "discount_curve": "OLD"}
    assert "has ceased" in price(job([bond], CURVES, FIXINGS, **named)).doubts.item()
    swap = trade("swap", "2027-06-17", "5Y", 0.03, SOFR)
    assert "has ceased" in price(job([swap], CURVES, discount={"USD": "OLD"}, **named)).doubts.item()


def test_a_future_whose_volatilities_are_lost_is_doubted():
    future = {"id": "f", "type": "future", "index": SOFR, "notional": 1e7, "start": "2031-03", "end": "3M", "price": 97}
    market = [*flat_market(SOFR), quote("caplet_normal_vol", SOFR, 80, "2Y")]
    assert "less the USD-SOFR cap volatilities" in price(job([future], market, on_bad_quote="fail")).doubts.item()


def test_no_hedge_is_on_an_index_that_has_fallen_back(tmp_path):
    content = job([trade("swap", "2026-06-17", "7Y", 0.03, SOFR)], CURVES, risk=["delta_ladder"])
    riskbatch.run(content, tmp_path / "run")
    invoke("hedge", tmp_path / "run", "--out", tmp_path / "hedges.csv")
    assert set(pd.read_csv(tmp_path / "hedges.csv")["index"]) == {SOFR}
    np.testing.assert_allclose(price(content | {"portfolio": tmp_path / "hedges.csv"}).pv, 0.0, atol=0.1)
