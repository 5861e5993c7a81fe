"""The target's rules, on notes whose cash flows can be written down."""

import numpy as np
import pytest
from support import ANNUAL, EURIBOR, assert_within_error, flat_market, job, price, trade

from riskbatch.pricing.paths import coupon_paths

RATE = 0.03
MARKET = flat_market("ANNUAL", RATE, vol=1e-4)


def note(start, end, coupon, target, market=MARKET, fixings=None, **columns):
    row = trade("tarn", start, end, coupon, "ANNUAL", side="receive", target=target, **columns)
    keys = {"indices": {"ANNUAL": ANNUAL}, "models": "hull_white", "monte_carlo": {"paths": 4096}}
    return price(job([row], market, fixings, **keys)).isel(model=0, trade=0)


def discount(date):
    return np.exp(-RATE * (np.datetime64(date) - np.datetime64("2026-06-15")).astype(int) / 365)


def worth(coupons, first_year=2027):
    """The coupons, less funding over the same periods."""
    dates = [f"{first_year + n}-06-15" for n in range(len(coupons) + 1)]
    return 1e6 * (
        sum(c * discount(d) for c, d in zip(coupons, dates[1:], strict=True)) - discount(dates[0]) + discount(dates[-1])
    )


@pytest.mark.parametrize(
    ("target", "guaranteed", "coupons"),
    [
        (0.10, False, [0.04, 0.04, 0.02]),
        (0.08, False, [0.04, 0.04]),
        (0.30, False, [0.04] * 5),
        (0.30, True, [0.04] * 4 + [0.14]),
    ],
)
def test_the_last_coupon_is_cut_and_its_funding_paid_in_full(target, guaranteed, coupons):
    assert_within_error(
        note("2027-06-15", "2032-06-15", 0.04, target, target_guaranteed=guaranteed), worth(coupons), 0.01
    )


def test_capped_coupons_that_add_up_to_the_target_exactly_end_the_note():
    """Nearly every path lands on the target itself, where a ramp in the sum would keep half of them alive."""
    columns = {"coupon_index": "ANNUAL", "coupon_gearing": -1, "coupon_cap": 0.05}
    result = note("2027-06-15", "2037-06-15", 0.2, 0.1, flat_market("ANNUAL", RATE), **columns)
    assert_within_error(result, worth([0.05, 0.05]), 0.01)


class TestSeasoned:
    COLUMNS = (("coupon_index", "ANNUAL"), ("coupon_gearing", -1), ("coupon_floor", 0))
    FIXINGS = (("2023-09-15", "ANNUAL", 0.02), ("2024-09-15", "ANNUAL", 0.03), ("2025-09-15", "ANNUAL", 0.025))

    def note(self, target, fixings=FIXINGS, **columns):
        return note("2023-09-15", "2033-09-15", 0.06, target, fixings=fixings, **dict(self.COLUMNS), **columns)

    def test_what_is_paid_comes_from_the_fixings(self):
        # 4% and 3% are paid, so of the running 3.5% only 2% is left, against funding of 2.5%.
        assert self.note(0.09).pv.item() == pytest.approx(1e6 * (0.02 - 0.025) * discount("2026-09-15"))

    def test_or_from_the_column_target_paid(self):
        assert self.note(0.15, self.FIXINGS[2:], target_paid=0.07).pv.item() == pytest.approx(self.note(0.15).pv.item())

    def test_a_note_that_has_reached_its_target_needs_no_later_fixings(self):
        result = self.note(0.04, self.FIXINGS[:1])
        assert (result.pv.item(), result.message.item()) == (0, "matured: it reached its target on 2024-09-15")

    def test_an_old_fixing_is_needed(self):
        assert self.note(0.15, self.FIXINGS[1:]).message.item() == "missing fixing of ANNUAL on 2023-09-15"

    def test_funding_that_outlasts_the_last_coupon_is_still_paid(self):
        columns = {"frequency": "6M", "funding_frequency": "1Y"}
        result = note("2025-09-15", "2030-09-15", 0.08, 0.03, fixings=self.FIXINGS[2:], **columns)
        assert result.pv.item() == pytest.approx(-1e6 * 0.025 * discount("2026-09-15"))


def test_a_shock_of_the_bumps_size_has_the_pnl_of_delta():
    """A scenario's price and the Greeks must smooth the target alike, or their difference is noise in VaR."""
    columns = {"coupon_index": "ANNUAL", "coupon_gearing": -2, "coupon_floor": 0, "target": 0.1}
    row = trade("tarn", "2027-06-15", "2042-06-15", 0.09, "ANNUAL", side="receive", **columns)
    keys = {"indices": {"ANNUAL": ANNUAL}, "models": "hull_white", "monte_carlo": {"paths": 4096}, "risk": ["delta"]}
    content = job([row], flat_market("ANNUAL", RATE), scenarios={"table": {"up": {"parallel": 1e-4}}}, **keys)
    base = price(content)
    assert price(content, 1).pv.item() - base.pv.item() == pytest.approx(base.delta.item(), rel=1e-4)


def test_a_floor_just_above_zero_has_the_price_of_a_true_step(monkeypatch):
    columns = {"coupon_index": "ANNUAL", "coupon_gearing": -2, "coupon_floor": 1e-5, "target": 0.033}
    row = trade("tarn", "2027-06-15", "2057-06-15", 0.07, "ANNUAL", side="receive", **columns)
    keys = {"indices": {"ANNUAL": ANNUAL}, "models": "hull_white", "monte_carlo": {"paths": 2**17}}
    content = job([row], flat_market("ANNUAL", RATE, vol=0.011), **keys)
    smooth = price(content).pv.item()
    monkeypatch.setattr(coupon_paths, "SMOOTHING", 0.0)
    assert smooth == pytest.approx(price(content).pv.item(), abs=5e-4 * row["notional"])


@pytest.mark.parametrize("start", ["2026-07-17", "2036-07-17"])
def test_a_monthly_note_that_lingers_at_its_target_has_the_price_of_a_true_step(monkeypatch, start):
    columns = {"coupon_index": EURIBOR, "coupon_gearing": -2, "coupon_floor": 0, "target": 0.001, "frequency": "1M"}
    row = trade("tarn", start, "2056-07-17", 0.03, side="receive", **columns)
    content = job([row], models="hull_white", monte_carlo={"paths": 2**15})
    smooth = price(content).pv.item()
    monkeypatch.setattr(coupon_paths, "SMOOTHING", 0.0)
    assert smooth == pytest.approx(price(content).pv.item(), abs=4e-4 * row["notional"])
