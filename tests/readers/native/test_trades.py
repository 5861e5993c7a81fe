"""The rules for a trade's row."""

import pytest
from support import EURIBOR, SOFR, job, price, trade

from riskbatch import InputError
from riskbatch.job.load import load_job

SWAP = trade("swap", "2027-03-04", "2030-03-04", 0.03)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        (SWAP | {"end": "2026-01-01"}, "column end: 2026-01-01 is not after the start"),
        (SWAP | {"end": "2140-01-01"}, "limit of 100 years"),
        (SWAP | {"end": "2060-01-01", "frequency": "1D"}, "limit of 5,300 periods"),
        (SWAP | {"side": None}, "column side: this cell is empty"),
        (SWAP | {"type": "swop"}, "did you mean 'swap'"),
        (SWAP | {"notional": -5}, "must be positive"),
        (SWAP | {"position": "short"}, "a swap does not take this column; use side"),
        (SWAP | {"target": 0.1}, "a swap does not take this column"),
        (SWAP | {"notionals": "1000000;500000"}, "one for each of its 3 years"),
        (SWAP | {"lookback": 5}, "for an overnight index"),
        (SWAP | {"coupon_index": SOFR}, "quanto"),
        (SWAP | {"coupon_floor": 0.03, "coupon_cap": 0.02}, "must be above coupon_floor"),
        (SWAP | {"type": "swaption", "exercise_dates": "2027-03-02;2028-03-02"}, "has one exercise date"),
        (SWAP | {"type": "bermudan", "exercise_dates": "2029-12-01"}, "enters no period"),
        (SWAP | {"type": "range_accrual"}, "needs range_lower, range_upper or both"),
        (SWAP | {"type": "cms_swap", "coupon_index": EURIBOR}, "needs a swap rate"),
    ],
)
def test_a_bad_trade_stops_the_job_or_is_stored_as_failed(row, expected):
    trades = [row | {"id": "bad"}, SWAP]
    with pytest.raises(InputError, match=expected):
        load_job(job(trades))
    results = price(job(trades, on_bad_trade="fail")).isel(model=0)
    assert list(results.status.values) == ["failed", "ok"]
    assert expected in results.message.values[0]
