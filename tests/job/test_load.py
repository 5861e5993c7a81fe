"""The job's keys and limits."""

import pytest
from support import ESTR, EURIBOR, SOFR, day, flat_market, job, price, trade, write_job

from riskbatch import InputError, limits
from riskbatch.job.load import load_job

SWAP = trade("swap", "2027-03-04", "2030-03-04", 0.03)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"models": "ful"}, "did you mean 'full'"),
        ({"models": {"hw": {"type": "hullwhite"}}}, "did you mean 'hull_white'"),
        ({"models": {"lmm": {"correlation": {"decay": 0.001}}}, "risk": ["corr"]}, "cannot fall by 0.005"),
        ({"monte_carlo": {"paths": 10**12}}, "monte_carlo.paths: expected less than or equal to 67108864"),
        ({"monte_carlo": {"path": 1000}}, "did you mean 'paths'"),
        ({"indices": {"MINE": {"tenor": "3M"}}}, "needs currency, day_count, calendar"),
        ({"indices": {EURIBOR: {"calender": "UK"}}}, "did you mean 'calendar'"),
        ({"discount": {"EUR": "EUR-EONIA"}}, "no EUR curve for 'EUR-EONIA'"),
        ({"discount": {"EUT": ESTR}}, "is no index in EUT"),
        ({"reporting_currency": "JPY"}, "no FX spot converts EUR to JPY"),
        ({"market": "nowhere.csv"}, "cannot read nowhere.csv"),
        ({"as_of": None}, "as_of: 'None' is not a date"),
    ],
)
def test_bad_job_keys(keys, expected):
    with pytest.raises(InputError, match=expected):
        load_job(job([SWAP]) | keys)


def test_two_overnight_curves_need_the_discount_key():
    market = flat_market() + flat_market(ESTR) + flat_market("EUR-EONIA")
    with pytest.raises(InputError, match="say which curve discounts EUR"):
        load_job(job([SWAP], market))


def test_a_currency_with_no_market_fails_its_trades_alone():
    results = price(job([SWAP, SWAP | {"id": "yen", "index": "TONA"}])).isel(model=0)
    assert list(results.message.values) == ["", "the market has no curve quotes for JPY-TONA"]


def test_an_index_is_overridden_or_defined(tmp_path):
    file = write_job(tmp_path, job([SWAP | {"index": "nibor"}], flat_market("NIBOR")))
    file.write_text(
        file.read_text()
        + "indices:\n  NIBOR: {currency: NOK, tenor: 6M, day_count: Act/360, calendar: NO}\n  sofr: {payment_lag: 0}\n"
    )
    indices = load_job(file).indices
    assert not indices["NIBOR"].calendar.is_open(day("2027-05-17"))
    assert (indices[SOFR].payment_lag, indices[SOFR].spot_days) == (0, 2)


@pytest.mark.parametrize(
    ("limit", "expected"), [("DATA_FILE_BYTES", "MiB"), ("TABLE_ROWS", "rows"), ("RESULT_CELLS", "cells")]
)
def test_size_limits(monkeypatch, limit, expected):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match=f"over the limit of .* {expected}"):
        load_job(job([SWAP, SWAP]))
