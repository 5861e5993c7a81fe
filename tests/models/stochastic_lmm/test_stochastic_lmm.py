"""The LIBOR market models with random volatility, and `lmm`'s other measure and scheme."""

import numpy as np
import pytest
from support import EURIBOR, assert_within_error, day, flat_market, job, price, quote, set_up, trade

from riskbatch.market.baskets import Baskets
from riskbatch.models.calibration.options import options_on
from riskbatch.models.calibration.smile_options import SmileOptions
from riskbatch.models.lmm.model import quoted_options
from riskbatch.models.stochastic_lmm.weekly_matrices import swaption_matrix
from riskbatch.numerics.draws import Draws

DATES = "2027-06-17", "2034-06-17"
BERMUDAN = trade("bermudan", *DATES, 0.03)
TRADES = [BERMUDAN, trade("cap", *DATES, 0.04), trade("steepener", *DATES, 0.01, coupon_index="CMS10Y-CMS2Y")]
STILL = dict.fromkeys("abcd", 0)
CURVES = {"normal": {"a": 0, "b": 0.02, "c": 0.5, "d": 0.05}, "excited": {"a": 0.1, "b": 0, "c": 0.7, "d": 0.08}}
REGIMES = {"type": "lmm_two_regime", "fit": "none", "jumps_to_excited": 0.5, "jumps_to_normal": 2, **CURVES}


def test_with_the_random_part_off_each_model_gives_lmms_prices():
    shape = {name: values[0] for name, (_, values) in set_up(job(TRADES, models="lmm")).model.parameters.items()}
    curve = {name: shape[name] for name in "abcd"}
    models = {
        "lmm": {},
        "lmm_sv": {"vol_of_variance": 0, "displacement": 0.1},
        "cev": {"type": "lmm_sv", "vol_of_variance": 0, "displacement": 0.1, "skew": "cev", "cev_power": 1},
        "lmm_stochastic_abcd": {"coefficients": STILL},
        "same curves": REGIMES | {"normal": curve, "excited": curve},
        "no jumps": REGIMES | {"normal": curve, "jumps_to_excited": 0},
    }
    results = price(job(TRADES, models=models))
    plain = results.sel(model="lmm")
    assert_within_error(results.isel(model=slice(1, None)), plain.pv.values, bias=4 * plain.pv_stderr.values)


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [
        ({"type": "lmm_sv", "vol_of_variance": 1.0, "displacement": 0.05}, 2.0),
        ({"type": "lmm_sv", "vol_of_variance": 0.4, "displacement": 0.05, "variance_power": 0.75}, 2.0),
        ({"type": "lmm_sv", "vol_of_variance": 1.0, "displacement": 0.04, "skew": "cev", "cev_power": 0.5}, 5.0),
        ({"type": "lmm_stochastic_abcd"}, 2.0),
        (REGIMES, 2.0),
        (REGIMES | {"coefficients": {}}, 2.0),
    ],
    ids=["transform", "expansion", "cev", "abcd", "dirac", "wandering regimes"],
)
@pytest.mark.slow
def test_the_fast_formula_agrees_with_simulation_to_20_years_and_200_bp(settings, tolerance):
    setup = set_up(job([BERMUDAN], flat_market(vol=0.01), models={"m": settings}))
    rates = swaption_matrix(setup.market, EURIBOR, np.array([2, 5, 20]), np.array([0.5, 10])).rates
    options = options_on(setup.market, rates, offsets=np.tile([-0.02, -0.01, 0, 0.01, 0.02], (6, 1)))
    simulated = SmileOptions(options, np.ones((6, 5))).simulated(setup.model, setup.market.as_of, 2**16)
    np.testing.assert_allclose(1e4 * options.implied(setup.model.time_values(options)), 1e4 * simulated, atol=tolerance)


@pytest.mark.parametrize("settings", [{"type": "lmm_stochastic_abcd"}, {"type": "lmm_sv"}, REGIMES])
def test_scalings_fit_every_caplet_in_the_simulated_model(settings):
    market = [each for each in flat_market() if each["type"] == "zero_rate"]
    market += [quote("caplet_normal_vol", EURIBOR, vol, f"{n}Y") for n, vol in ((1, 0.006), (3, 0.009), (8, 0.007))]
    setup = set_up(job([BERMUDAN], market, models={"m": settings}))
    options = quoted_options(setup.market, setup.model.strip)
    options = options_on(setup.market, options.rates, offsets=np.zeros((len(options), 1)))
    simulated = SmileOptions(options, np.ones((len(options), 1))).simulated(setup.model, setup.market.as_of, 2**16)
    np.testing.assert_allclose(simulated, options.volatilities, atol=0.4e-4)


def test_lmm_sv_recovers_the_skew_and_curvature_that_made_a_cube():
    truth = {"type": "lmm_sv", "vol_of_variance": 0.8, "displacement": 0.04}
    setup = set_up(job([BERMUDAN], flat_market(), models={"m": truth}))
    offsets, rates = np.linspace(-200, 200, 17), quoted_options(setup.market, setup.model.strip).rates
    options = options_on(setup.market, rates, offsets=np.tile(offsets / 1e4, (15, 1)))
    nodes = [each for each in flat_market() if each["type"].startswith("swaption")]
    cube = [
        node | {"strike": f"ATM{offset:+}bp", "value": vol}
        for node, smile in zip(nodes, options.implied(setup.model.time_values(options)), strict=True)
        for offset, vol in zip(offsets, smile, strict=True)
    ]
    curve = [each for each in flat_market() if each["type"] == "zero_rate"]
    model = set_up(job([BERMUDAN], curve + cube, models="lmm_sv")).model
    assert model.strip.displacements[0] == pytest.approx(0.04, abs=0.003)
    np.testing.assert_allclose(model.driver.vols_of_variance, 0.8, atol=0.05)


VARIANTS = {
    "terminal": {"measure": "terminal"},
    "glasserman_zhao": {"scheme": "glasserman_zhao"},
    "both": {"measure": "terminal", "scheme": "glasserman_zhao"},
}


@pytest.mark.slow
@pytest.mark.parametrize("factors", ["full", 2])
def test_the_measure_and_the_scheme_change_no_price(factors):
    # Glasserman and Zhao's scheme is first order: at two steps a year this cap is 0.5% low, which the paths resolve.
    shared = {"type": "lmm", "factors": factors, "horizon": "20Y", "steps_per_year": 8}
    results = price(job(TRADES, models={"spot": shared} | {name: shared | each for name, each in VARIANTS.items()}))
    spot = results.sel(model="spot")
    assert_within_error(results.isel(model=slice(1, None)), spot.pv.values, bias=4 * spot.pv_stderr.values)


@pytest.mark.parametrize("variant", ["glasserman_zhao", "both"])
def test_glasserman_zhao_bonds_are_martingales_in_five_year_steps_at_a_high_volatility(variant):
    settings = {"type": "lmm", "tenor": "5Y", "steps_per_year": 1, "horizon": "20Y", "displacement": 0.02}
    setup = set_up(job([BERMUDAN], flat_market(vol=0.012), models={"m": settings | VARIANTS[variant]}))
    model = setup.model
    bonds = Baskets.single(np.full(3, day("2031-06-15")), model.grid.dates[1:4], np.ones(3))
    blocks = [
        model.simulate(Draws(1, n, 4096), *model.grid.dates[[1, 4]]).observe(bonds).mean(axis=1) for n in range(32)
    ]
    assert (np.abs(np.mean(blocks, axis=0) - 1) <= 4 * np.std(blocks, axis=0) / np.sqrt(31) + 1e-12).all()


@pytest.mark.parametrize("model", ["lmm_sv", "lmm_stochastic_abcd", "lmm_two_regime"])
def test_a_callable_steepener_has_steady_risk_and_loses_as_rates_correlate(model):
    terms = {"side": "receive", "coupon_index": "CMS10Y-CMS2Y", "coupon_gearing": 4, "call_right": "long"}
    content = job([trade("steepener", *DATES, 0.02, **terms)], models=model, risk=["delta", "vega", "corr"])
    results = price(content | {"monte_carlo": {"paths": 8192}}).squeeze()
    assert results["corr"] < 0 < results.vega
    for name in ("delta", "vega", "corr"):
        assert results[f"{name}_stderr"] < 0.05 * abs(results[name]), name
