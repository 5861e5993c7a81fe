"""A model's gap to `market`, in value and in vega, and the doubt that is measured against time value."""

import numpy as np
import pytest
from support import EURIBOR, flat_market, job, price, set_up, slow_but, trade, values

from riskbatch.engine.scheduling.in_process import sweep_in_process
from riskbatch.job.load import load_job
from riskbatch.pricing.vanilla import Vanilla
from riskbatch.remarks import DOUBT

SHORT, BP = ("2026-12-17", "1Y"), 100.0


def _time_value(row):
    setup = set_up(job([row], flat_market()))
    return Vanilla.of(setup.product, setup.market).time_value


def test_time_value_is_that_of_the_options_out_of_the_money_and_does_not_net():
    floor, cap = trade("floor", *SHORT, 0.025), trade("cap", *SHORT, 0.036)
    receiver, digital = (
        trade("swaption", *SHORT, 0.025, side="receive"),
        trade("digital_cap", *SHORT, 0.036, payout=0.01),
    )
    floors, caps, receivers, digitals = values([floor, cap, receiver, digital], flat_market())
    assert _time_value(cap | {"rate": 0.025, "position": "short"}) == pytest.approx(floors)
    assert _time_value(receiver | {"side": "pay", "position": "short"}) == pytest.approx(receivers)
    assert _time_value(receiver | {"straddle": True}) == pytest.approx(2 * receivers)
    assert _time_value(digital | {"type": "digital_floor"}) == pytest.approx(digitals)
    collared = trade("inverse_floater", *SHORT, 0.06, coupon_floor=0.024, coupon_cap=0.035, frequency="6M")
    assert _time_value(collared) == pytest.approx(floors + caps, rel=0.02)  # its coupon has the fixed day count


def _market(swaption_vol):
    """Caplets are at 80 bp whatever the swaptions say."""
    return [row | {"value": swaption_vol} if "swaption" in row["type"] else row for row in flat_market()]


def _fitted_to(options):
    return {"market": {"type": "market"}, "own": {"type": "hull_white", "calibrate_to": options}}


def _doubted(messages):
    return [DOUBT in each for each in messages]


def test_a_short_option_far_from_the_market_is_a_doubt_though_the_gap_is_small_beside_its_notional():
    rows = [trade("cap", *SHORT, 0.03), trade("cap", *SHORT, 0.058)]
    far, near = (
        price(job(rows, _market(each), models=_fitted_to("swaptions"))).sel(model="own") for each in (0.005, 0.0078)
    )
    assert (abs(far.vanilla_gap) < 25 * BP).all()
    assert _doubted(far.message.values) == [True, False]  # the second is worth next to nothing in both
    assert f"below the market, or {-far.vanilla_gap.values[0] / _time_value(rows[0]):.0%} of" in far.message.values[0]
    assert not any(_doubted(near.message.values))


@pytest.mark.parametrize(("kind", "options"), [("cap", "swaptions"), ("swaption", "caplets"), ("bermudan", "caplets")])
def test_a_sweep_has_the_doubts_that_each_scenario_has_alone(kind, options):
    shocks = {name: {"normal_vol": size, "tenors": ["1Y", "30Y"]} for name, size in (("near", "1bp"), ("far", "25bp"))}
    rows = [trade(kind, "2026-12-17", "2Y", 0.03)]
    content = job(rows, flat_market(), models=_fitted_to(options), scenarios={"table": shocks})
    swept = sweep_in_process(load_job(content), [1, 2])
    messages = np.array(swept.words)[swept.cells["message"]][:, 1, 0]
    assert _doubted(messages) == [False, True]
    assert messages[1] == price(content | {"risk": ["delta"], "risk_scenarios": "all"}, 2).message.values[1, 0]


@pytest.mark.parametrize("central", [False, True])
@pytest.mark.parametrize("model", slow_but(["hull_white", "lmm"], "hull_white"))
def test_the_vega_gap_is_the_models_vega_less_the_markets(model, central):
    european = trade("swaption", "2028-06-19", "1Y", 0.035)
    rows = [european, european | {"type": "bermudan"}, trade("cap", *SHORT, 0.035)]
    models = _fitted_to("caplets")
    models["own"]["type"] = model
    results = price(job(rows, _market(0.006), models=models, risk=["vega"], bumps={"central": central}))
    market, own = results.vega.values
    np.testing.assert_allclose(results.vega_gap[1], (own - market)[[0, 0, 2]], atol=1e-6)
    assert results.vega_gap[1, 0] > 1
    assert not results.vega_gap[0, [0, 2]].any()
    assert price(job(rows[:1], flat_market(), risk=["delta"])).vega_gap.isnull().all()


def test_an_option_says_so_if_the_market_quotes_only_the_other_kind():
    book = [trade("swaption", *SHORT, 0.03), trade("cms_cap", *SHORT, 0.03, coupon_index="CMS10Y")]
    book += [trade("cap", *SHORT, 0.03), trade("swap", *SHORT, 0.03)]

    def messages(without):
        market = [row for row in flat_market() if not row["type"].startswith(without)]
        return price(job(book, market, models="hull_white")).message.values.ravel().tolist()

    assert [f"{DOUBT}the market quotes no swaptions" in each for each in messages("swaption")] == [1, 1, 0, 0]
    assert ["the market quotes no caps" in each for each in messages("caplet")] == [0, 0, 1, 0]
    assert not any(messages("nothing"))


@pytest.mark.parametrize(("kind", "quoted"), [("swaption", "swaption"), ("cap", "caplet")])
def test_a_model_says_which_kind_of_volatility_it_borrows(kind, quoted):
    """The index has the other kind of its own."""
    other = "EUR-EURIBOR-3M"
    market = [row for row in flat_market() if not row["type"].startswith(quoted)]
    market += [row for row in flat_market(other, vol=0.004) if row["type"].startswith(("zero", quoted))]
    book, keys = [trade(kind, *SHORT, 0.03)], {"models": ["market", "hull_white"], "discount": {"EUR": EURIBOR}}
    found = price(job(book, market, **keys)).isel(trade=0)
    assert found.pv[1].item() == pytest.approx(found.pv[0].item(), rel=0.01)
    assert found.message.values.tolist() == [f"{EURIBOR} has no {kind} volatilities, and takes those of {other}"] * 2
