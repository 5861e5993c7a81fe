"""A trade's collateral chooses its discounting, from its own column or from the job's tables."""

import numpy as np
import pandas as pd
import pytest
from linked_market import FED_FUNDS, STIBOR, TONA, basis_swap, forward, linked, priced, swap
from support import AS_OF, ESTR, EURIBOR, SOFR, day, price

from riskbatch.errors import InputError
from riskbatch.job.load import load_job

PAYMENT = {"id": "cash", "type": "payment", "side": "receive", "amounts": 1e7, "payment_dates": "2036-06-16"}
PAID = np.array([day("2036-06-16")])
SWAPTION = swap(type="swaption", side="pay", start="2031-06-17", end="10Y", rate=0.03)


def test_a_payment_is_discounted_on_its_own_fx_curve_and_the_collaterals():
    rows = [PAYMENT | {"id": name, "currency": "EUR", "collateral": name} for name in (TONA, FED_FUNDS, ESTR)]
    curves = load_job(linked([*rows, forward("SEKJPY", 14.0)])).snapshot.curves["JPY+SEK fx"]
    of = {name: curves.projection(name).discount(PAID)[0] for name in curves.solved}
    expected = [of["EUR-IN-USD"] * of[TONA] / of["JPY-IN-USD"], of["EUR-IN-USD"] * of[FED_FUNDS] / of[SOFR], of[ESTR]]
    np.testing.assert_allclose(priced(rows).pv, 1e7 * np.array(expected), rtol=1e-13)


def test_a_spread_accrues_on_its_indexs_day_count_and_a_funding_curve_is_continuous():
    names = [SOFR, "SOFR + 50bp", "USD-SOFR-0.5%", "usd-funding", "USD-FUNDING - 50bp"]
    rows = [PAYMENT | {"id": name, "currency": "USD", "collateral": name} for name in names]
    values = priced(rows, curves={"USD-FUNDING": {"spread_over": SOFR, "spread": "50bp"}}).pv.values
    days = PAID[0] - day(AS_OF)
    np.testing.assert_allclose(
        np.log(values[1:] / values[0]), -0.005 * days * np.array([1 / 360, -1 / 360, 1 / 365, 0]), atol=1e-12
    )


def test_the_column_comes_before_the_netting_set_the_counterparty_and_the_default():
    table = {"netting_sets": {1: SOFR}, "counterparties": {"Acme": TONA}, "default": {"EUR": "ESTR + 1%"}}
    labels = [{"collateral": FED_FUNDS}, {"tag_netting_set_id": "1"}, {"counterparty": "ACME"}, {"book": "rates"}]
    rows = [swap(id=str(n), **{k: v for each in labels[n:] for k, v in each.items()}) for n in range(4)]
    expected = priced([swap(id=name, collateral=name) for name in (FED_FUNDS, SOFR, TONA, "ESTR + 1%")]).pv.values
    assert priced(rows, collateral=table).pv.values.tolist() == expected.tolist()
    assert len(set(expected)) == 4


@pytest.mark.parametrize(
    "word", ["CSA", "USD", "none", "SOFR + 25", "SOFR + 0.1", "SOFR plus 25bp", "SOFR+", "SOFR + 1.2.3bp", "SOFR/ESTR"]
)
def test_what_names_no_curve_stays_a_label_with_a_doubt(word):
    results = priced([swap(collateral=word), swap(id="own")])
    assert results.pv[0] == results.pv[1]
    assert "only a label" in results.doubts.values[0]
    with pytest.raises(InputError, match=r"collateral\.netting_sets.A"):
        load_job(linked([swap()], collateral={"netting_sets": {"A": word}}))


def test_a_collateral_with_no_curve_fails_its_trade():
    results = priced([swap(collateral="GBP-SONIA"), swap(id="3", collateral="EUR-EURIBOR-1M"), swap(id="own")])
    assert results.status.values.tolist() == ["failed", "failed", "ok"]
    assert "no curve quotes in GBP" in results.message.values[0]


def test_a_table_entry_that_no_trade_has_is_noted():
    notes = load_job(linked([swap(tag_netting_set_id="A")], collateral={"netting_sets": {"A ": ESTR, "B": SOFR}})).notes
    assert "no trade's tag_netting_set_id is B (job key collateral)" in notes


def test_eonia_collateral_earns_its_fallback_with_a_doubt():
    results = priced([swap(collateral="EONIA"), swap(id="new", collateral="ESTR + 8.5bp")])
    assert results.pv[0] == pytest.approx(results.pv[1].item(), rel=1e-13)
    assert "has ceased" in results.doubts.values[0]


def test_an_fx_forward_at_its_fair_rate_is_worth_nothing_under_any_collateral():
    curves = load_job(linked([forward("SEKJPY", 14.0)])).snapshot.curves["JPY+SEK fx"]
    fair = curves.fx_forwards("SEK", "JPY", np.array([day("2028-03-15")]))[0]
    names = ["", SOFR, FED_FUNDS, "ESTR + 1%", TONA, STIBOR]
    np.testing.assert_allclose(
        priced([forward("SEKJPY", fair, id=f"in {x}", collateral=x) for x in names]).pv, 0, atol=1e-7
    )
    off_market = priced([forward("SEKJPY", 10.0, id=f"in {name}", collateral=name) for name in names]).pv.values
    assert off_market[0] == pytest.approx(off_market[1], rel=1e-14)
    assert len(set(off_market[1:].round())) == 5


def test_many_plain_swaps_take_their_collateral_as_one_does():
    rows = [swap(id=str(n), collateral=("SOFR + 10bp", TONA, None)[n % 3]) for n in range(12)]
    assert priced(rows).pv.values.tolist() == 4 * priced(rows[:3]).pv.values.tolist()


@pytest.mark.parametrize("model", ["market", "hull_white"])
def test_a_spread_only_discounts_a_single_payment_of_a_swap_rate_or_of_an_option(model):
    """So the collateral has moved neither the swap rate, nor its convexity, nor a volatility."""
    dates = {"start": "2035-06-18", "end": "2036-06-16", "frequency": "1Y", "index": EURIBOR, "notional": 1e7}
    leg = dates | {"type": "floating_leg", "side": "receive", "coupon_index": "CMS10Y"}
    rows = [leg | {"id": "cms"}, leg | {"id": "capped", "coupon_cap": 0.03}]
    plain, under = (
        priced([row | more for row in rows], models=model).pv.values for more in ({}, {"collateral": "SOFR + 2%"})
    )
    cash = priced([PAYMENT | {"id": x, "currency": "EUR", "collateral": x} for x in (ESTR, "SOFR + 2%")]).pv.values
    np.testing.assert_allclose(under / plain, cash[1] / cash[0], rtol=1e-9)


@pytest.mark.parametrize("model", ["market", "hull_white"])
def test_a_payer_less_a_receiver_is_the_swap_under_the_same_collateral(model):
    rows = [SWAPTION, SWAPTION | {"id": "receiver", "side": "receive"}, SWAPTION | {"id": "both", "type": "swap"}]
    payer, receiver, both = priced([row | {"collateral": "TONA + 1%"} for row in rows], models=model).pv.values
    assert payer - receiver == pytest.approx(both, abs=1)
    assert abs(both - priced(rows[2:]).pv.item()) > 1e3


def test_a_floored_leg_in_another_currency_adds_its_floor_at_todays_rate():
    floor = swap(EURIBOR, type="floor", side=None, rate=0.03, end="10Y", id="floor", collateral=SOFR, calendar="TARGET")
    legs = [
        swap(SOFR, id="x", type="fixed_leg", side="pay", end="10Y", currency="USD"),
        swap(id="x", type="floating_leg", end="10Y", rate=None, currency="EUR"),
    ]
    rows = [floor, *legs, legs[0] | {"id": "y"}, legs[1] | {"id": "y", "coupon_floor": 0.03}]
    content = linked(rows, models=["market", "hull_white"], collateral=SOFR)
    rate = load_job(content).snapshot.curves["USD+EUR fx"].fx_rate("EUR", "USD").item()
    results = price(content).pv
    np.testing.assert_allclose(
        results.sel(trade="y") - results.sel(trade="x"), rate * results.sel(trade="floor"), rtol=1e-6
    )


def test_options_in_two_currencies_each_read_their_own_market_and_no_one_curve_model_takes_them():
    legs = [
        swap(
            SOFR, type="floating_leg", rate=None, end="5Y", coupon_index="CMS5Y", coupon_floor=0.04, start="2027-06-17"
        ),
        swap(type="floating_leg", rate=None, end="5Y", coupon_index="CMS5Y", coupon_cap=0.03, start="2027-06-17"),
    ]
    legs = [leg | {"currency": leg["index"][:3]} for leg in legs]
    rows = [*legs, *(leg | {"id": leg["index"]} for leg in legs)]
    content = linked(rows, models=["market", "hull_white"], collateral=SOFR, risk="vega")
    rate = load_job(content).snapshot.curves["USD&EUR fx"].fx_rate("EUR", "USD").item()
    results = price(content)
    for name in ("pv", "vega"):
        both, usd, eur = results[name].values[0]
        assert both == pytest.approx(usd + rate * eur, rel=1e-9)
    assert results.status.values[1].tolist() == ["unsupported", "ok", "ok"]


def test_default_curves_by_currency_are_not_for_a_trade_in_several():
    rows = [basis_swap(), swap()]
    values = priced(rows, collateral={"default": {"EUR": "EUR-IN-USD"}}).pv.values
    np.testing.assert_allclose(values, priced([basis_swap(), swap(collateral=SOFR)]).pv, rtol=1e-13)


def test_a_file_of_fx_forwards_needs_no_start_column():
    bare = price(linked([]) | {"portfolio": pd.DataFrame([forward()])})
    assert bare.pv.item() == priced([forward()]).pv.item()


def test_a_trade_is_told_that_its_netting_sets_curves_by_currency_are_not_for_it():
    rows = [row | {"netting_set": "A"} for row in (basis_swap(), swap(TONA, id="yen"), swap())]
    doubts = priced(rows, collateral={"netting_sets": {"A": {"EUR": "ESTR + 1%", "USD": "SOFR + 1%"}}}).doubts.values
    assert "netting_sets.A is passed over, since it has no curve for a trade in several" in doubts[0]
    assert "for a trade in JPY" in doubts[1]
    assert not doubts[2]


@pytest.mark.parametrize(
    ("labels", "is_doubted"),
    [
        ({"NettingSetId": "123"}, True),
        ({"tag_netting_set_id": "00123"}, True),
        ({"cpty": "Acme Corp"}, True),
        ({"counterparty": "ACME_CORP."}, True),
        ({"counterparty": "Acme Corp 2", "tag_version": "123"}, False),
        ({"counterparty": "ACME CORP", "cpty": "Acme Corp"}, False),
    ],
)
def test_a_label_that_just_misses_a_tables_name_is_a_doubt(labels, is_doubted):
    tables = {"netting_sets": {123: SOFR}, "counterparties": {"Acme Corp": SOFR}}
    assert ("applies only if" in priced([swap(**labels)], collateral=tables).doubts.item()) == is_doubted
