"""Ladders from a reverse pass, against bumping each quote and against the market's own."""

import numpy as np
import pytest
from support import EURIBOR, flat_market, job, price, quote, trade

from riskbatch.engine.calibrating import bumped_markets as states
from riskbatch.models.adjoint import responds
from riskbatch.models.lmm.cell_changes import CellChanges
from riskbatch.models.lmm.settings import LmmSettings

SPOT, RISK = "2026-06-17", ["delta", "vega", "delta_ladder", "vega_ladder"]
MARKET = flat_market(slope=0.01)
CALLABLE = {"call_right": "long", "first_exercise": "2027-06-10", "frequency": "6M"}
EUROPEAN = trade("swaption", "2031-06-18", "2036-06-18", 0.033)
BERMUDAN = trade("bermudan", "2027-06-17", "2032-06-17", 0.031)
TARN = trade("tarn", SPOT, "2032-06-17", 0.09, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.12)
ACCRUAL = trade("range_accrual", SPOT, "2029-06-17", 0.04, range_index=EURIBOR, range_upper=0.038, **CALLABLE)
SNOWBALL = trade("snowball", SPOT, "2031-06-17", 0.03, previous_coupon=0.03, **CALLABLE)
CMS_CAP = trade("cms_cap", "2027-06-17", "2030-06-17", 0.035, coupon_index="CMS5Y")
SPREAD_CAP = trade("cms_cap", "2029-06-18", "2030-06-18", 0.002, id="spread", coupon_index="CMS10Y-CMS2Y")
QUICK = {"calibration_paths": 8192}
slow = pytest.mark.slow


def ladders(book, model, market=MARKET, risk=RISK, paths=4096, seed=1, **keys):
    sampling = {"paths": paths, "regression_paths": 4096, "seed": seed}
    results = price(job(book, market, models={"m": model}, risk=risk, monte_carlo=sampling, **keys)).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    return results


def by_bumping(monkeypatch, *arguments, **keys):
    with monkeypatch.context() as patched:
        for name in ("responds", "responds_nearby"):
            patched.setattr(states, name, lambda *_: False)
        return ladders(*arguments, **keys)


def assert_agree(found, expected, name, errors=3):
    """Within 1% of the largest rung, or some standard errors."""
    largest = np.abs(expected[name].values).max(axis=1, keepdims=True)
    allowed = np.maximum(0.01 * largest, errors * np.hypot(found[f"{name}_stderr"], expected[f"{name}_stderr"]).values)
    np.testing.assert_array_less(np.abs(found[name] - expected[name]), allowed)


def assert_adds_up(results):
    for name in ("delta", "vega"):
        rungs = results[f"{name}_ladder"].values
        errors = np.hypot(results[f"{name}_stderr"], np.linalg.norm(results[f"{name}_ladder_stderr"], axis=1))
        allowed = np.maximum(0.02 * np.abs(rungs).sum(axis=1), 3 * errors)
        np.testing.assert_array_less(np.abs(rungs.sum(axis=1) - results[name]), allowed)


@pytest.mark.parametrize(
    "model",
    [
        {"type": "lmm"},
        {"type": "hull_white", "method": "monte_carlo"},
        pytest.param({"type": "lmm", "factors": 2, "measure": "terminal", "calibrate_to": "caplets"}, marks=slow),
    ],
    ids=["lmm", "hull_white", "terminal"],
)
def test_each_kind_of_payoff_has_the_rungs_of_bumping(model, monkeypatch):
    # A bumped swaption is refitted smoothly, so the LMM is compared before its projection.
    monkeypatch.setattr(CellChanges, "localised", lambda self, _: self)
    book = [EUROPEAN, BERMUDAN, TARN, ACCRUAL, SNOWBALL, CMS_CAP]
    # On small blocks, bumping an adjusted range accrual has a bias of its own.
    paths = 32768 if model["type"] == "hull_white" else 4096
    found, bumped = ladders(book, model, paths=paths), by_bumping(monkeypatch, book, model, paths=paths)
    assert not np.array_equal(found.delta_ladder, bumped.delta_ladder)
    assert found.pv.values.tobytes() == bumped.pv.values.tobytes()
    for name in RISK[2:]:
        assert_agree(found, bumped, name)


@pytest.mark.slow
def test_a_cheyette_model_with_no_skew_has_hull_whites_ladders_on_its_grid_and_its_paths():
    book, model = [EUROPEAN, BERMUDAN], {"type": "cheyette_dd", "skew": 0}
    expected = ladders(book, {"type": "hull_white"}, market=flat_market(slope=0.01))
    for method in ("auto", "monte_carlo"):
        found = ladders(book, model | {"method": method})
        assert_agree(found, expected, "delta_ladder")
        assert_adds_up(found)


@pytest.mark.parametrize(
    "model",
    [
        {"type": "lmm"},
        {"type": "cheyette_sv", **QUICK},
        *(pytest.param({"type": name}, marks=slow) for name in ("cheyette_cev", "sabr_mr", "cheyette_2f", "lmm_sv")),
        *(pytest.param({"type": name}, marks=slow) for name in ("lmm_stochastic_abcd", "markov_functional_parametric")),
    ],
    ids=lambda model: model["type"],
)
@pytest.mark.parametrize("central", [False, True])
def test_a_europeans_vega_is_the_markets_on_its_own_quote(model, central):
    found, market = (ladders([EUROPEAN], each, bumps={"central": central}) for each in (model, {"type": "market"}))
    rungs, own = found.vega_ladder.squeeze(), f"{EURIBOR} swaption 5Yx5Y"
    assert rungs.sel(vol_quote=own) > 0.7 * np.abs(rungs).sum()
    assert rungs.sel(vol_quote=own).item() == pytest.approx(market.vega.item(), rel=0.05)
    assert_adds_up(found)


def test_a_cap_under_a_fit_to_swaptions_has_little_vega_on_distant_ones():
    found = ladders([trade("cap", "2026-12-17", "2030-12-17", 0.031)], {"type": "lmm"})
    rungs = found.vega_ladder.squeeze().to_series()
    assert rungs.filter(regex="swaption 1[05]Yx").abs().sum() < 0.05 * rungs.sum()
    assert rungs.sum() == pytest.approx(found.vega.item(), rel=0.005)


def test_the_steps_in_a_targets_payoff_are_in_its_rungs():
    """A whole bump sees the steps for itself."""
    note, ranged = {"end": "2031-06-17", "target": 0.1}, {"range_upper": 0.035, "range_frequency": "period"}
    book = [
        TARN | note | {"rate": 0.08, "coupon_cap": 0.025},
        TARN | note | {"rate": "33%", "coupon_gearing": -10, "coupon_cap": 0.04},
        TARN | note | ranged | {"rate": 0.01, "coupon_gearing": 1},
        trade("tarn", SPOT, "2031-06-17", 0.04, target=0.1, **ranged),
    ]
    assert_adds_up(ladders(book, {"type": "hull_white"}, paths=2**17))


def test_cev_on_black_quotes_at_low_rates_adds_up():
    market = flat_market(rate=0.01, vol=0.4, kind="black", slope=0.01)
    assert_adds_up(ladders([BERMUDAN | {"rate": 0.012}], {"type": "cheyette_cev"}, market))


def test_quotes_at_one_strike_leave_no_skew_free():
    found = ladders([EUROPEAN], {"type": "cheyette_dd", "calibrate_to": "swaptions"})
    expected = ladders([EUROPEAN], {"type": "market"})
    assert found.delta.item() == pytest.approx(expected.delta.item(), rel=0.03)


def test_a_ladder_on_paths_of_its_own_keeps_a_rule_with_nearly_dependent_variables():
    found = ladders([SNOWBALL], {"type": "markov_functional"}, risk=["delta", "delta_ladder"], paths=16384)
    assert found.delta_ladder.sum().item() == pytest.approx(found.delta.item(), rel=0.02)


def test_a_rungs_error_covers_its_spread_over_seeds():
    """A rule's replicates are each tried on one sample, whose noise adds to a callable's error."""
    runs = [ladders([BERMUDAN, TARN], {"type": "lmm"}, risk=RISK[2:], paths=1024, seed=n) for n in range(12)]
    for name in RISK[2:]:
        spreads = np.var([each[name] for each in runs], axis=0, ddof=1).sum(axis=1)
        errors = np.mean([each[f"{name}_stderr"] ** 2 for each in runs], axis=0).sum(axis=1)
        ratios = np.sqrt(errors / spreads)
        np.testing.assert_array_less(0.7, ratios)
        np.testing.assert_array_less(ratios, [3.0, 1.4])


def test_a_trades_rungs_do_not_depend_on_the_book():
    alone, together = (ladders(book, {"type": "lmm"}, paths=1024) for book in ([BERMUDAN], [TARN, EUROPEAN, BERMUDAN]))
    for name in RISK[2:]:
        assert alone[name].values[0].tobytes() == together[name].values[2].tobytes()


@pytest.mark.parametrize("model", [{"type": "lmm"}, pytest.param({"type": "lmm", "factors": 3}, marks=slow)])
def test_with_correlations_held_a_spread_options_vega_is_on_its_two_rates(model, monkeypatch):
    cube = [
        quote("swaption_normal_vol", EURIBOR, 0.008, f"{expiry}Y", f"{tenor}Y")
        for expiry in (1, 3, 5)
        for tenor in (2, 5, 10)
    ]
    quoted = [quote("correlation", EURIBOR, 0.85, f"{expiry}Y", "10Y-2Y") for expiry in (1, 3, 5)]
    market, risk = [*MARKET[:5], *cube, *quoted], [*RISK, "corr_ladder"]
    bumps = {"correlation": 0.001, "central": True}
    found = ladders([SPREAD_CAP], model, market, risk, 16384, bumps=bumps)
    bumped = by_bumping(monkeypatch, [SPREAD_CAP], model, market, risk[-1:], 16384, bumps=bumps)
    rungs = found.vega_ladder.squeeze().to_series()
    assert rungs.filter(regex="[35]Yx(2|10)Y").sum() > 0.7 * rungs.abs().sum()
    assert found.corr_ladder.sum().item() == pytest.approx(bumped.corr_ladder.sum().item(), rel=0.02)
    if "factors" not in model:  # three cannot fit these quotes, and share a rung among its neighbours otherwise
        assert_agree(found, bumped, "corr_ladder")
    assert_adds_up(found)


def test_a_subclass_that_calibrates_in_its_own_way_is_bumped():
    class Own(LmmSettings):
        def calibrate(self, market, scope, base=None):
            return super().calibrate(market, scope, base)

    assert responds(LmmSettings(type="lmm"))
    assert not responds(Own(type="own"))


@pytest.mark.parametrize("floor", [0.001, 0.005])
def test_a_target_with_a_floor_above_zero_has_the_risk_of_a_bump(floor):
    """The floor's coupons end the note, a period later for each one that is left to pay."""
    terms = {"coupon_index": EURIBOR, "coupon_gearing": -2, "coupon_floor": floor, "target": 0.043, "frequency": "12M"}
    book = [trade("tarn", "2027-06-17", "2042-06-17", 0.07, **terms)]
    assert_adds_up(ladders(book, {"type": "hull_white"}, paths=32768))
