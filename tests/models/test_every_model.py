"""What must hold under every registered model, with its default settings."""

import ctypes
import platform

import numpy as np
import pytest
from support import (
    ESTR,
    EURIBOR,
    ROOT,
    assert_within_error,
    command,
    day,
    flat_market,
    job,
    price,
    quote,
    set_up,
    trade,
)

from riskbatch.job.load import load_job
from riskbatch.market.baskets import Baskets
from riskbatch.models.registry import model_types
from riskbatch.numerics.draws import Draws

DATES = "2028-06-15", "2033-06-15"
SWAPTION = trade("swaption", *DATES, 0.032)
SHORT_CURVE = [quote("zero_rate", EURIBOR, 0.025 + years / 2000, tenor=f"{years}Y") for years in (1, 5, 16)]
SMILES = [
    quote(f"{kind}_normal_vol", EURIBOR, 0.008 + 0.0002 * expiry + spread, f"{expiry}Y", tenor, strike)
    for expiry in (1, 2, 4, 6)
    for kind, tenor in (("swaption", "1Y"), ("swaption", "5Y"), ("swaption", "9Y"))
    for strike, spread in (("ATM-100bp", 0.0), ("ATM", 0.0), ("ATM+100bp", 0.0004))
]
MARKET = SHORT_CURVE + SMILES
PATHS = {"paths": 8192}
M_PERTURB = -6
every_model = pytest.mark.parametrize("model", [name for name in model_types() if name != "market"])


def test_the_full_set_is_every_registered_model_under_its_own_name():
    models = load_job(job([SWAPTION], models="full")).models
    assert {name: each.type for name, each in models.items()} == {name: name for name in model_types()}


def test_the_manuals_table_is_the_registrys():
    assert command("models", "--markdown").stdout == (ROOT / "docs/settings.md").read_text(encoding="utf-8")
    assert "cev_power" in command("models", "lmm_sv").stdout
    refused = command("models", "lmm_vs")
    assert refused.returncode == 2
    assert "lmm_sv" in refused.stderr


@every_model
def test_bonds_are_martingales(model):
    simulator = set_up(job([SWAPTION | {"type": "bermudan"}], MARKET, models=model)).model
    dates = np.array([day(each) for each in ("2026-08-03", "2028-06-15", "2029-02-07", "2032-04-01")])
    bonds = Baskets.single(np.tile(dates, 2), np.append(dates, np.full(4, day(DATES[1]))), np.ones(8))
    means = [
        simulator.simulate(Draws(1, n, 2048), dates[-1], day(DATES[1])).observe(bonds).mean(axis=1) for n in range(16)
    ]
    errors = np.std(means, axis=0, ddof=1) / 4
    assert errors.max() < 5e-4
    # The Markov-functional models' forward curves are approximations, good to 0.1 bp at this length.
    np.testing.assert_array_less(np.abs(np.mean(means, axis=0) - 1), 4 * errors + 1e-5)


@every_model
def test_a_quoted_swaption_is_repriced_with_the_markets_risk(model):
    forward = set_up(job([SWAPTION], MARKET)).market.cube(EURIBOR).quotes.swaps
    strike = forward.par_rates(set_up(job([SWAPTION], MARKET)).market.curves)[4]
    row = trade("swaption", "2028-06-19", "2033-06-19", strike)
    results = price(job([row], MARKET, models=["market", model], risk=["vega"], monte_carlo=PATHS))
    quoted, own = results.isel(model=0), results.isel(model=1)
    assert_within_error(own, quoted.pv.values, bias=1.0 * quoted.vega.values)
    assert_within_error(own, quoted.vega.values, bias=0.03 * quoted.vega.values, variable="vega")


@every_model
def test_parity(model):
    trades = [
        SWAPTION,
        SWAPTION | {"side": "receive"},
        trade("cap", *DATES, 0.032),
        trade("floor", *DATES, 0.032),
        trade("swap", *DATES, 0.032),
        trade("swap", *DATES, 0.032, fixed_frequency="6M", fixed_day_count="ACT/360"),
    ]
    results = price(job(trades, MARKET, models=model, monte_carlo=PATHS)).isel(model=0)
    assert (results.status == "ok").all(), results.message.values
    values, errors = results.pv.values, results.pv_stderr.values
    gaps = values[[0, 2]] - values[[1, 3]] - values[[4, 5]]
    np.testing.assert_array_less(np.abs(gaps), 4 * (errors[[0, 2]] + errors[[1, 3]]) + 10)  # 0.1 bp of notional


@every_model
def test_the_bits_do_not_depend_on_the_partition_or_the_other_trades(model):
    tarn = trade("tarn", *DATES, 0.08, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1)
    trades = [
        tarn,
        trade("snowball", "2027-01-11", "2031-01-11", 0.03, previous_coupon=0.02, call_right="long"),
        trade("tarn", "2026-11-03", "2036-11-03", 0.04, target=0.1, range_upper=0.03, range_frequency="1M"),
    ]
    quick = {"calibration_paths": 2048} if model.startswith(("cheyette", "sabr")) else {}
    keys = {"models": {model: quick}, "risk": ["delta"], "monte_carlo": {"paths": 1024, "regression_paths": 1024}}
    together = price(job(trades, MARKET, batch={"partition_size": 3}, **keys))
    apart = price(job(trades[1::-1], MARKET, batch={"partition_size": 1}, **keys))
    assert (together.status == "ok").all(), together.message.values
    for name in ("pv", "delta", "pv_stderr"):
        assert apart[name].values[0, ::-1].tobytes() == together[name].values[0, :2].tobytes()


@every_model
def test_an_overnight_market_with_negative_rates(model):
    market = [
        each for each in flat_market(ESTR, rate=-0.006, vol=0.005) if each["tenor"] != "40Y" and each["expiry"] != "15Y"
    ]
    trades = [trade(kind, *DATES, -0.006, ESTR) for kind in ("swaption", "floor", "bermudan")]
    results = price(job(trades, market, models=["hull_white", model][model == "hull_white" :], monte_carlo=PATHS))
    quoted = price(job(trades[:2], market, risk=["vega"])).isel(model=0)
    own = results.isel(model=-1)
    assert_within_error(own.isel(trade=[0, 1]), quoted.pv.values, bias=2.0 * quoted.vega.values)
    assert own.pv[0] < own.pv[2] == pytest.approx(results.pv.values[0, 2], rel=0.08)


@every_model
@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="it needs glibc to fill fresh memory")
@pytest.mark.slow
def test_no_price_reads_memory_that_was_never_written(model):
    """The dates start today and crowd the first step."""
    note = trade("range_accrual", "2026-06-17", "2028-06-17", 0.04, range_upper=0.03, range_frequency="1W")
    trades = [note | {"call_right": "short"}, trade("bermudan", "2026-06-17", "2029-06-17", 0.027)]
    quick = {"calibration_paths": 2048} if model.startswith(("cheyette", "sabr")) else {}
    keys = {"models": {model: quick | {"method": "monte_carlo"}}, "monte_carlo": {"paths": 4096}}
    content, found = job(trades, MARKET, [("2026-06-15", EURIBOR, 0.025)], **keys), []
    try:
        for filling in (256, 192):  # bytes of 0xff make a NaN, and of 0x3f a small number
            ctypes.CDLL(None).mallopt(M_PERTURB, filling)
            found.append(price(content))
    finally:
        ctypes.CDLL(None).mallopt(M_PERTURB, 0)
    assert (found[0].status == "ok").all(), found[0].message.values
    assert found[0].pv.values.tobytes() == found[1].pv.values.tobytes()
