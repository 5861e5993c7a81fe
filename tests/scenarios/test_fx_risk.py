"""Risk across currencies, against separate runs on edited market files."""

import numpy as np
import pandas as pd
import pytest
from linked_market import (
    EURIBOR_3M,
    STIBOR,
    TONA,
    basis_swap,
    curve_quotes,
    edited,
    forward,
    linked,
    market,
    priced,
    swap,
)
from support import AS_OF, ESTR, SOFR, day, quote

import riskbatch
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.errors import InputError
from riskbatch.job.load import load_job

BOOK = [
    basis_swap(spread=0.01, resets=None, other_notional=1.2e7),
    basis_swap(TONA, spread=0.01),
    forward("SEKJPY", 13.0),
    swap(collateral=SOFR),
    swap(id="option", type="swaption", start="2031-06-17", end="10Y", rate=0.04, collateral=TONA),
]


def with_spots_moved(quotes, currency, factor):
    """Forwards move in proportion, so that no curve does."""
    for pair in ("EURUSD", "USDJPY", "EURSEK"):
        power = (pair[:3] == currency) - (pair[3:] == currency)
        quotes = edited(quotes, lambda value, power=power: value * factor**power, index=pair)
    return quotes


@pytest.fixture(scope="module", params=["market", "hull_white"])
def model(request):
    return request.param


@pytest.fixture(scope="module")
def base(model):
    return priced(BOOK, models=model, risk=["delta", "basis_delta", "delta_ladder", "fx_delta"])


@pytest.fixture(scope="module")
def slopes(model):
    """With central bumps a bucket is the slope at the base."""
    return priced(BOOK, models=model, risk="delta_ladder", bumps={"central": True})


@pytest.mark.parametrize("currency", ["EUR", "USD", "JPY", "SEK"])
def test_fx_delta_and_the_fx_shock_are_a_run_on_other_spots(base, model, currency):
    moved = priced(BOOK, with_spots_moved(market(), currency, 1.01), models=model).pv
    np.testing.assert_allclose(base.fx_delta.sel(fx_currency=currency), moved - base.pv, atol=1e-5)
    shocked = priced(BOOK, scenario=1, models=model, scenarios={"grid": {f"fx.{currency}": ["1%"]}}).pv
    np.testing.assert_allclose(shocked, moved, atol=1e-5)


@pytest.mark.parametrize(
    ("label", "picked"),
    [
        ("EUR-ESTR swap 10Y", {"index": ESTR, "type": "swap", "tenor": "10Y"}),
        ("USD-SOFR swap 1Y", {"index": SOFR, "type": "swap", "tenor": "1Y"}),
        ("JPY-IN-USD xccy_basis_swap 20Y", {"index": TONA, "type": "xccy_basis_swap", "tenor": "20Y"}),
        ("SEK-IN-EUR xccy_basis_swap 2Y", {"index": STIBOR, "basis_index": EURIBOR_3M, "tenor": "2Y"}),
        ("EUR-IN-USD fx_forward 1Y", {"index": "EURUSD", "tenor": "12M"}),
    ],
)
def test_a_bucket_is_a_run_on_one_edited_quote(slopes, model, label, picked):
    step = (lambda x: x * np.exp(-1e-6)) if "fx_forward" in label else lambda x: x + 1e-6
    change = 100 * (priced(BOOK, edited(market(), step, **picked), models=model).pv - slopes.pv)
    assert abs(change).max() > 0.5
    np.testing.assert_allclose(slopes.delta_ladder.sel(curve_quote=label), change, rtol=1e-4, atol=0.02)


def test_the_buckets_add_up_to_delta_and_basis_delta(base):
    is_basis = np.array(["-IN-" in label for label in base.curve_quote.values])
    for name, chosen in (("delta", ~is_basis), ("basis_delta", is_basis)):
        np.testing.assert_allclose(base.delta_ladder.values[:, chosen].sum(axis=1), base[name], rtol=3e-3, atol=0.05)
    assert not base.doubts.values.any()


@pytest.mark.parametrize(
    "shock", [{"parallel": "100bp"}, {"zero_rates": {"parallel": 1, "sizes": {"USD": [0.01, 0, 0]}}}]
)
def test_a_shock_to_one_currency_moves_fx_forwards_by_covered_parity(shock):
    job = load_job(linked([forward()], scenarios={"table": {"up": shock | {"currency": "USD"}}}))
    dates, name = day(AS_OF) + np.array([2, 94, 367, 1000, 3000]), job.trades[0].market
    before, after = (each.curves[name] for each in (job.snapshot, job.snapshot.shocked(job.scenarios[1])))
    rises = np.log(after.fx_forwards("EUR", "USD", dates) / before.fx_forwards("EUR", "USD", dates))
    np.testing.assert_allclose(rises, 0.01 * (dates - dates[0]) / 365, rtol=0.04, atol=1e-12)


@pytest.mark.parametrize("central", [False, True])
def test_totals_are_converted_at_each_scenarios_spots_and_their_fx_delta_has_that(central):
    keys = {"reporting_currency": "USD", "bumps": {"central": central}}

    def totals(quotes=None, scenario=0, **more):
        return price_in_process(load_job(linked(BOOK, quotes, **keys | more)), scenario).totals

    risk = totals(risk="fx_delta")
    for place, currency in enumerate(["EUR", "JPY", "SEK", "USD"]):
        up, down = (totals(with_spots_moved(market(), currency, x))["pv"][0, -1] for x in (1.01, 0.99))
        expected = (up - down) / 2 if central else up - risk["pv"][0, -1]
        assert risk["fx_delta"][0, -1, place] == pytest.approx(expected, rel=2e-4 if central else 1e-9, abs=5 * central)
        shocked = totals(scenario=1, scenarios={"table": {"up": {"fx": {currency.lower(): "1%"}}}})
        assert shocked["pv"][0, -1] == pytest.approx(up, rel=1e-12)


def history(*days):
    dates = ["2026-06-12", AS_OF]
    return pd.concat(pd.DataFrame(quotes).assign(date=date) for date, quotes in zip(dates, days, strict=True))


def test_a_history_scales_spots_whichever_way_round_it_quotes_them():
    def inverted(quotes):
        spots = (x for x in quotes if x["type"] == "fx_spot")
        return [x | {"index": x["index"][3:] + x["index"][:3], "value": 1 / x["value"]} for x in spots]

    days = [inverted(with_spots_moved(market(), "EUR", level)) for level in (1.5, 1.5 * 0.9)]
    found = priced(BOOK, scenario=1, scenarios={"history": history(*days)}).pv
    np.testing.assert_allclose(found, priced(BOOK, with_spots_moved(market(), "EUR", 0.9)).pv, atol=1e-5)


def test_a_history_moves_forwards_by_the_rates_that_they_imply():
    later = edited(with_spots_moved(market(), "EUR", 0.9), lambda x: x * 1.003, index="EURUSD", tenor="12M")
    rows = [forward(end="2027-06-17"), basis_swap()]
    found = priced(rows, scenario=1, scenarios={"history": history(market(), later)}).pv
    # The earlier day's three months are as long as today's, and so is its year.
    np.testing.assert_allclose(found, priced(rows, later).pv, atol=1e-5)
    with pytest.raises(InputError, match="not believable"):
        load_job(
            linked(
                rows,
                scenarios={"history": history(market(), edited(later, lambda _: 45.0, tenor="3M", index="EURUSD"))},
            )
        )


def test_forwards_that_a_history_lacks_follow_its_rates():
    rates = [x for x in market() if x["type"] == "swap"]
    moved = history(rates, edited(rates, lambda x: x + 0.005, index=ESTR))
    rows = [forward(end="2027-01-15")]
    expected = priced(rows, scenario=1, scenarios={"table": {"up": {"parallel": "50bp", "index": ESTR}}}).pv
    np.testing.assert_allclose(priced(rows, scenario=1, scenarios={"history": moved}).pv, expected, atol=1e-5)
    assert abs(expected - priced(rows).pv) > 1e4


@pytest.mark.parametrize(
    "shock", [{"fx": {"EURUSD": 0.1}}, {"fx": 0.1}, {"fx": {"EUR": -1}}, {"fx": {"EUR": 0.1}, "currency": "EUR"}]
)
def test_a_bad_fx_shock_is_refused(shock):
    with pytest.raises(InputError, match="fx"):
        load_job(linked(BOOK, scenarios={"table": {"bad": shock}}))


def test_each_bucket_has_its_currency_and_its_unit():
    keys = linked([])
    results = riskbatch.price(
        BOOK[:1], market=keys["market"], as_of=AS_OF, discount=keys["discount"], risk="delta_ladder"
    )
    labels = ["USD-SOFR swap 5Y", "EUR-IN-USD xccy_basis_swap 5Y", "EUR-IN-USD fx_forward 3M"]
    chosen = results.sel(curve_quote=labels)
    assert chosen.curve_currency.values.tolist() == ["USD", "EUR", "EUR"]
    assert chosen.curve_unit.values.tolist() == ["1 bp of rate", "1 bp of spread", "1 bp of implied rate"]


@pytest.mark.parametrize(("floating", "fixed", "rate"), [(ESTR, "USD", 0.043), (SOFR, "EUR", 0.02)])
@pytest.mark.parametrize("currency", ["EUR", "USD"])
def test_a_cross_currency_swaps_fixed_rate_moves_with_its_own_currency(floating, fixed, rate, currency):
    terms = {"basis_index": floating, "fixed_frequency": "1Y", "fixed_day_count": "ACT/360"}
    quotes = [x for x in curve_quotes() if x["index"] in (ESTR, SOFR)] + [quote("fx_spot", "EURUSD", 1.1)]
    quotes += [quote("xccy_swap", "EURUSD", rate, tenor=tenor, **terms) for tenor in ("1Y", "2Y", "5Y")]
    shocked = priced([forward()], quotes, 1, scenarios={"table": {"up": {"currency": currency, "parallel": "20bp"}}})
    quotes = edited(quotes, lambda value: value + 0.002, index=ESTR if currency == "EUR" else SOFR)
    quotes = edited(quotes, lambda value: value + 0.002 * (currency == fixed), type="xccy_swap")
    assert shocked.pv.item() == pytest.approx(priced([forward()], quotes).pv.item(), abs=1e-3)


@pytest.mark.parametrize(
    ("later", "doubt"),
    [
        ([x for x in market() if x["index"] != "EURUSD"], "lacks the EURUSD spot"),
        (with_spots_moved(market(), "EUR", 1 / 1.1**2), "multiplies the EURUSD spot by 0.826"),
    ],
)
def test_a_historys_missing_or_inverted_spot_is_a_doubt_on_the_trades_that_it_converts(later, doubt):
    keys = {"scenarios": {"history": history(market(), later)}}
    doubts = priced([forward(), forward("USDJPY", 140.0), swap(collateral=SOFR)], scenario=1, **keys).doubts.values
    assert doubt in doubts[0]
    assert not doubts[1:].any()
    notes = load_job(linked([swap()], reporting_currency="USD", **keys)).notes
    assert any("history" in note and "EURUSD" in note for note in notes)


def test_a_shock_that_picks_only_a_cross_currency_basis_is_refused():
    with pytest.raises(InputError, match="EUR-IN-USD is built on spreads"):
        load_job(linked(BOOK, scenarios={"table": {"wider": {"parallel": "20bp", "index": "EUR-IN-USD"}}}))


def test_a_basis_shock_is_a_run_on_wider_spreads_and_on_the_forwards_that_go_with_them():
    wider = edited(market(), lambda x: x + 0.002, type="xccy_basis_swap", index=ESTR)
    for tenor, days in (("3M", 92), ("12M", 365)):
        wider = edited(wider, lambda x, days=days: x * np.exp(-0.002 * days / 365), index="EURUSD", tenor=tenor)
    shock = {"table": {"wider": {"basis_spread": "20bp", "index": "EUR-IN-USD"}}}
    np.testing.assert_allclose(priced(BOOK, scenario=1, scenarios=shock).pv, priced(BOOK, wider).pv, atol=1e-4)
    assert abs(priced(BOOK, wider).pv - priced(BOOK).pv).max() > 1e5


def test_a_curve_can_be_a_spread_over_a_cross_currency_curve_that_has_no_definition():
    curves = {"FUNDING": {"spread_over": "EUR-IN-USD", "spread": "50bp"}}
    book = [swap(id=name, collateral=name) for name in ("FUNDING", "EUR-IN-USD + 50bp", "EUR-IN-USD")]
    named, added, flat = priced(book, curves=curves).pv.values
    assert named == pytest.approx(added, abs=1e-4)
    assert flat - named > 1e5


@pytest.mark.parametrize("base", [ESTR, "SEK-STIBOR-3M"])
def test_a_product_of_curves_does_not_take_the_place_of_a_currencys_fx_quotes(base):
    curves = {"MADE": {"spread_over": base, "spread": 0, "times": {"USD-FEDFUNDS": 1, SOFR: -1}}}
    np.testing.assert_allclose(priced(BOOK, curves=curves).pv, priced(BOOK).pv, atol=1e-4, equal_nan=False)


def test_a_basis_shock_moves_a_product_of_curves_only_through_its_parts():
    def mean(spread, **keys):
        curves = {"WIDE": {"spread_over": ESTR, "spread": spread}}
        curves["MEAN"] = {"spread_over": ESTR, "spread": 0, "times": {"WIDE": 0.5, ESTR: -0.5}}
        return priced([swap(collateral="MEAN")], curve_quotes(), curves=curves, **keys).pv.item()

    shocked = mean("50bp", scenario=1, scenarios={"table": {"wider": {"basis_spread": "20bp"}}})
    assert shocked == pytest.approx(mean("70bp"), abs=1e-4)


@pytest.mark.parametrize(
    ("shock", "cause"),
    [({"index": ESTR}, "built on no spread"), ({"index": "EUR-IN-USD", "parallel": "1%"}, "built on spreads")],
)
def test_a_basis_shock_is_refused_if_a_part_of_it_would_move_nothing(shock, cause):
    with pytest.raises(InputError, match=cause):
        load_job(linked(BOOK, scenarios={"table": {"wider": {"basis_spread": "20bp"} | shock}}))


def test_a_basis_shock_may_be_zero():
    sweep = {"table": {"flat": {"basis_spread": 0, "index": "EUR-IN-USD"}}}
    np.testing.assert_allclose(priced(BOOK, scenario=1, scenarios=sweep).pv, priced(BOOK).pv, equal_nan=False)


def test_a_product_of_curves_links_no_currencies():
    curves = {"MADE": {"spread_over": ESTR, "spread": 0, "times": {"USD-FEDFUNDS": 1, SOFR: -1}}}
    found = priced([forward()], [*curve_quotes(), quote("fx_spot", "EURUSD", 1.1)], curves=curves)
    assert "links EUR with USD" in found.message.item()
