"""Why the book moved."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml
from stored_run import invoke, table
from support import ESTR, EURIBOR, SHARED, SOFR, command, flat_market, job, needs_shared, quote, trade

import riskbatch
from riskbatch.cli.demo import DEMO_FILES
from riskbatch.engine.planning.digests import market_digest
from riskbatch.job.load import load_job
from riskbatch.job.stored import stored_job
from riskbatch.storage.location import Location

FRIDAY, MONDAY = "2022-06-10", "2022-06-13"
LATER = "2024-06-14", "2032-06-14"
MODELS = {"models": ["market", "hull_white"], "monte_carlo": {"paths": 2048, "regression_paths": 2048}}
KEPT = [
    trade("swap", *LATER, 0.015, book="flow", tag_desk="a"),
    trade("swap", "2021-06-13", "2026-06-13", 0.01, id="coupon", book="flow", tag_desk="b"),
    trade("swaption", "2022-06-14", "2027-06-14", 0.002, id="expiring", book="options", tag_desk="a"),
    trade("cap", *LATER, 0.02, book="options", tag_desk="a"),
    trade("bermudan", *LATER, 0.02, book="options", tag_desk="b"),
    trade("tarn", *LATER, 0.06, coupon_index=EURIBOR, coupon_gearing=-2, coupon_floor=0, target=0.1, book="exotics"),
    trade(
        "swap", "2019-06-13", "2025-06-13", 0.01, id="no fixing", book="flow", frequency="3M", index="EUR-EURIBOR-3M"
    ),
]
AMENDED, DROPPED, NEW = (
    trade("swaption", *LATER, 0.02, id=name, book="options") for name in ("amended", "dropped", "new")
)
FIXINGS = [("2021-12-09", EURIBOR, -0.005), ("2022-06-09", EURIBOR, 0.0005), ("2022-06-10", EURIBOR, 0.0008)]


def attributed(client, folder, old, new):
    for name, content in (("old", old), ("new", new)):
        riskbatch.run(content, folder / f"{name}.zarr", client)
    return riskbatch.attribute(folder / "old.zarr", folder / "new.zarr", folder / "moves.zarr", client).load()


@pytest.fixture(scope="module")
def weekend(client, tmp_path_factory):
    folder, keys = (
        tmp_path_factory.mktemp("weekend"),
        MODELS | {"risk": ["vega", "theta", "delta_ladder", "vega_ladder"]},
    )
    keys |= {"bumps": {"theta_days": 3}}
    old = job([*KEPT, AMENDED, DROPPED], flat_market(rate=0.008, slope=0.04), FIXINGS[:2], as_of=FRIDAY, **keys)
    new = job(
        [NEW, *KEPT, AMENDED | {"notional": 3e6}],
        flat_market(rate=0.009, vol=0.0083, slope=0.042),
        FIXINGS,
        as_of=MONDAY,
        **keys,
    )
    return folder, attributed(client, folder, old, new)


def primary(path, name="pv"):
    base = riskbatch.open_results(path).isel(scenario=0)
    return base[name].sel(model=base.primary_model).to_series()


def test_the_causes_add_up_to_each_change(weekend):
    folder, moves = weekend
    change = primary(folder / "new.zarr").sub(primary(folder / "old.zarr"), fill_value=0).drop("no fixing")
    np.testing.assert_allclose(moves.pnl.sum("cause").to_series()[change.index], change, atol=0.005)
    assert np.abs(moves.pnl.sel(cause="unexplained").drop_sel(trade=["tarn", "no fixing"])).max() < 1e-6
    assert moves.status.sel(trade="no fixing") == "failed"
    assert moves.pnl.sel(trade="no fixing").isnull().all()
    assert list(xr.open_zarr(folder / "moves.zarr").cause.values) == [
        *("time", "fixings", "curves", "volatilities", "correlation", "fx", "settings"),
        *("events", "amended", "new", "dropped", "unexplained"),
    ]


def test_each_cause_is_what_it_says(weekend):
    folder, moves = weekend
    pnl, old, new = moves.pnl.to_pandas(), primary(folder / "old.zarr"), primary(folder / "new.zarr")
    assert pnl.loc[["swap", "coupon"], "volatilities"].tolist() == [0, 0]
    assert (pnl.drop("no fixing")[["correlation", "settings"]] == 0).all(axis=None)
    assert pnl.loc["bermudan", "volatilities"] == pytest.approx(
        3 * primary(folder / "old.zarr", "vega").bermudan, rel=0.05
    )
    assert pnl.loc["amended", "amended"] == pytest.approx(2 / 3 * new["amended"])
    assert pnl.loc["dropped", "dropped"] == pytest.approx(-new["new"])
    assert pnl.loc["new"].to_dict() == dict.fromkeys(pnl.columns, 0) | {"new": new["new"]}
    assert pnl.loc["expiring", "time"] == -old["expiring"] < -10_000
    assert "taken as not exercised" in moves.message.sel(trade="expiring").item()
    # A year of the fixed rate is paid, and half a year of a negative floating one.
    assert moves.cash.sel(trade="coupon") == pytest.approx(-1e6 * (0.01 * 359 / 360 + 0.005 * 182 / 360), abs=0.01)
    thetas = primary(folder / "old.zarr", "theta")[["swap", "coupon", "cap", "bermudan", "tarn"]]
    np.testing.assert_allclose((pnl.time + moves.cash.to_series())[thetas.index], thetas, atol=0.5)
    assert abs(pnl.loc["tarn", "unexplained"]) < 4 * moves.pnl_stderr.sel(trade="tarn", cause="unexplained")


def test_the_ladders_predict_all_but_the_second_order(weekend):
    moves = weekend[1].sel(trade=["swap", "cap", "bermudan", "dropped"], cause=["curves", "volatilities"])
    np.testing.assert_allclose(moves.predicted, moves.pnl, rtol=0.1, atol=1e-6)
    np.testing.assert_allclose(moves.missed, moves.pnl - moves.predicted)
    assert (moves.missed.sel(cause="curves", trade=["cap", "bermudan"]) > 0).all()  # they are long gamma


@pytest.mark.slow
def test_sums_name_what_they_lack(weekend):
    folder, moves = weekend
    sums = table("query", folder / "moves.zarr", "--by", "tag_desk").set_index("tag_desk")
    assert sums.curves["a"] == pytest.approx(
        float(moves.pnl.sel(cause="curves", trade=["swap", "expiring", "cap"]).sum())
    )
    assert (sums.missing[""], sums.doubtful["a"]) == (1, 1)
    assert "1 unpriced (no fixing)" in sums.caveats[""]
    done = command("attribute", folder / "old.zarr", folder / "new.zarr", "--workers", 1, "--format", "json")
    assert done.returncode == 3
    assert sum(row["change"] for row in json.loads(done.stdout)) == pytest.approx(float(moves.change.sum()))
    assert "no fixing" in done.stderr
    invoke("report", folder / "new.zarr", "--since", folder / "moves.zarr", "--out", folder / "page.html")
    assert f"What moved since {FRIDAY}" in (folder / "page.html").read_text("utf-8")
    with pytest.raises(riskbatch.InputError, match="does not end at the run"):
        invoke("report", folder / "old.zarr", "--since", folder / "moves.zarr", "--out", folder / "page.html")


def test_no_run_is_replaced_or_taken_backwards(weekend):
    old, new, moves = (weekend[0] / f"{name}.zarr" for name in ("old", "new", "moves"))
    for arguments, why in (
        ((old, new, old), "never replaces"),
        ((new, old), "give the earlier first"),
        ((old, moves), "an attribution"),
    ):
        with pytest.raises(riskbatch.InputError, match=why):
            riskbatch.attribute(*arguments, overwrite=True)


@pytest.mark.slow
def test_fixings_correlations_and_settings_have_their_own_causes(client, tmp_path):
    def day(date, correlation, speed, fixings):
        market = [
            *flat_market(),
            *flat_market(ESTR, 0.02)[:5],
            quote("correlation", EURIBOR, correlation, "5Y", "10Y-2Y"),
        ]
        book = [
            trade("swap", "2026-06-15", "2028-06-15", 0.02, ESTR),
            trade("cms_cap", "2027-06-17", "2032-06-17", 0.001, coupon_index="CMS10Y-CMS2Y"),
            trade("bermudan", "2027-06-17", "2032-06-17", 0.03),
        ]
        return job(book, market, fixings, as_of=date, models={"market": {}, "hull_white": {"mean_reversion": speed}})

    old, new = day("2026-06-15", 0.9, 0.01, None), day("2026-06-16", 0.8, 0.05, [("2026-06-15", ESTR, 0.0236)])
    pnl = attributed(client, tmp_path, old, new).pnl.to_pandas()
    moved = {name: set(row.index[row.abs() > 1e-6]) - {"time"} for name, row in pnl.iterrows()}
    assert moved == {"swap": {"fixings"}, "cms_cap": {"correlation"}, "bermudan": {"settings"}}
    assert pnl.loc["swap", "fixings"] == pytest.approx(1e6 * (0.0236 - 0.02 * 360 / 365) / 360, rel=0.01)


def test_cash_takes_the_published_rates(client, tmp_path):
    """A coupon that fixes and is paid between the two dates, a note that ends there, and a cash settlement."""
    book = [
        trade("swap", "2026-06-18", "2026-12-18", 0.0, id="short swap", side="pay"),
        trade(
            "tarn",
            "2026-06-18",
            "2031-06-18",
            0.1,
            target=0.02,
            side="receive",
            frequency="3M",
            funding_gearing=0,
            spread=0.01,
            funding_frequency="3M",
        ),
        trade("swaption", "2026-09-17", "2028-09-17", 0.03, settlement="par_yield"),
    ]
    fixings = [("2026-06-16", EURIBOR, 0.04), ("2026-09-15", EURIBOR, 0.04), ("2026-09-15", f"{EURIBOR}-CMS2Y", 0.035)]
    old, new = (job(book, flat_market(), fixings, as_of=date, **MODELS) for date in ("2026-06-15", "2026-12-21"))
    moves = attributed(client, tmp_path, old, new)
    annuity = 1 / 1.035 + 1 / 1.035**2
    expected = [1e6 * 0.04 * 183 / 360, 1e6 * (0.02 - 0.01 * 92 / 360), 1e6 * 0.005 * annuity]
    np.testing.assert_allclose(moves.cash, expected, rtol=3e-3)
    np.testing.assert_allclose(moves.cash[:2], expected[:2], rtol=1e-9)
    np.testing.assert_allclose(moves.pnl.sum("cause"), -moves.old_pv)


def test_a_cause_that_cannot_be_priced_is_not_zero(client, tmp_path):
    """The cap's curve is gone, so only its new terms can be priced."""
    market = flat_market() + flat_market("EUR-EURIBOR-3M")
    keys = {"discount": {"EUR": EURIBOR}}
    old = job([trade("cap", "2027-06-17", "2032-06-17", 0.03, "EUR-EURIBOR-3M")], market, **keys)
    new = job([trade("cap", "2027-06-17", "2032-06-17", 0.03)], flat_market(), as_of="2026-06-16", **keys)
    moves = attributed(client, tmp_path, old, new).sel(trade="cap")
    assert moves.pnl.sel(cause=["curves", "amended"]).isnull().all()
    assert "doubt: it cannot be priced once the cause curves" in moves.message.item()
    assert float(moves.pnl.sum()) == pytest.approx(float(moves.change))


@pytest.mark.slow
@needs_shared
@pytest.mark.parametrize(
    "case", ["xml_eur_2016", "xml_usd_2025", "curve_futures", "spread_correlation", "rule_cms_black"]
)
def test_a_store_holds_its_whole_job(client, tmp_path, case):
    path = shutil.copytree(SHARED / "markets", tmp_path / "markets").parent / "cases" / case
    text = (shutil.copytree(SHARED / "cases" / case, path) / "job.yaml").read_text("utf-8")
    (path / "job.yaml").write_text(
        yaml.safe_dump(yaml.safe_load(text) | {"models": "market", "risk": [], "primary": {}})
    )
    assert_holds_its_job(path / "job.yaml", tmp_path / "store.zarr", client)


def test_a_store_holds_the_whole_demo(client, tmp_path):
    content = job([], fixings=DEMO_FILES / "fixings.csv", portfolio=DEMO_FILES / "trades.csv")
    assert_holds_its_job(content, tmp_path / "store.zarr", client)


def assert_holds_its_job(content, store, client):
    riskbatch.run(content, store, client)
    stored, loaded = stored_job(Location.of(store)), load_job(content)
    assert [each.terms for each in stored.trades] == [each.terms for each in loaded.trades]
    assert [market_digest(each) for each in stored.markets.values()] == [
        market_digest(each) for each in loaded.markets.values()
    ]


def test_a_desks_spelling_is_read_back(client, tmp_path):
    """Only the first file's second row shows that its days come first, and the other file's months do."""
    (tmp_path / "a.csv").write_text(
        "id;type;index;side;notional;start;end;Rate (%)\n"
        f"a;swap;{EURIBOR};pay;1.250.000;03.04.2027;03.04.2032;3,125\nb;swap;{EURIBOR};pay;2.000;13.04.2027;13.04.2032;3\n"
    )
    rows = [trade("swap", "03/04/2027", "03/24/2032", "3.5%", id="c")]
    content = job(rows) | {"portfolio": [tmp_path / "a.csv", pd.DataFrame(rows)]}
    riskbatch.run(content, tmp_path / "store.zarr", client)
    stored = stored_job(Location.of(tmp_path / "store.zarr"))
    assert [each.terms for each in stored.trades] == [each.terms for each in load_job(content).trades]


def daily(index, last, value):
    return [(f"{day:%Y-%m-%d}", index, value) for day in pd.bdate_range("2024-01-01", last)]


def test_a_stated_target_paid_ages_as_one_from_the_fixings_does(client, tmp_path):
    terms = {"coupon_index": EURIBOR, "coupon_gearing": -1, "coupon_floor": 0, "side": "receive"}
    paid, coupon = 0.05 * (183 + 182 + 183) / 360, 0.05 * 182 / 360

    def day(date, later):
        stated = {"auto": None, "kept up": paid + later * coupon, "stale": paid}
        rows = [{"id": name, "target": 0.3, "target_paid": value} for name, value in stated.items()]
        rows += [{"id": "ends", "target": 0.1, "target_paid": 0.1 if later else paid}]
        rows += [{"id": "new", "target": 0.3, "target_paid": paid + coupon}] * later
        trades = [trade("tarn", "2024-06-17", "2030-06-17", 0.08, **terms, **row) for row in rows]
        return job(trades, flat_market(), daily(EURIBOR, date, 0.03), as_of=date, **MODELS)

    moves = attributed(client, tmp_path, day("2026-06-15", False), day("2026-06-22", True))
    funding = 0.03 * 182 / 360
    np.testing.assert_allclose(moves.cash.sel(trade=["auto", "kept up", "stale", "new"]), 1e6 * (coupon - funding))
    assert moves.cash.sel(trade="ends") == pytest.approx(1e6 * (0.1 - paid - funding))
    np.testing.assert_allclose(moves.pnl.sel(trade="kept up"), moves.pnl.sel(trade="auto"), atol=1e-4)
    assert moves.booking.sel(trade=["kept up", "ends", "stale"]).values.tolist() == ["kept", "kept", "amended"]
    assert ["doubt" in each for each in moves.message.values] == (moves.trade == "stale").values.tolist()


def test_an_expiry_between_the_runs_is_cash_or_a_doubt(client, tmp_path):
    forward = {"exercise_dates": "2026-06-16", "settlement": "cash"}
    trades = [
        trade("swaption", "2026-06-18", "2031-06-18", 0.033, id="physical"),
        trade("swaption", "2026-06-18", "2031-06-18", 0.05, id="worthless"),
        trade("swaption", "2026-07-20", "2031-07-20", 0.02, id="early", settlement_date="2026-06-18", **forward),
        trade("swaption", "2026-07-20", "2031-07-20", 0.02, id="late", **forward),
        trade("swap", "2026-07-20", "2031-07-20", 0.02),
    ]
    old, new = (
        job(trades, flat_market(EURIBOR, rate), daily(EURIBOR, date, rate), as_of=date, **MODELS)
        for date, rate in (("2026-06-15", 0.03), ("2026-06-22", 0.036))
    )
    moves = attributed(client, tmp_path, old, new)
    assert ["not exercised" in each for each in moves.message.values] == [True, False, False, False, False]
    assert moves.cash.sel(trade="early") == pytest.approx(moves.new_pv.sel(trade="swap").item(), rel=1e-3)
    assert moves.cash.sel(trade="late") == 0 < moves.new_pv.sel(trade="late")


def test_a_straddle_and_par_yield_cash_that_is_paid_early_become_cash(client, tmp_path):
    early = {"exercise_dates": "2026-06-16", "settlement": "par_yield", "settlement_date": "2026-06-18"}
    trades = [
        trade("swaption", "2026-12-21", "2031-12-21", 0.01, id="payer", entry_dates="2026-12-14", **early),
        trade("swaption", "2026-12-21", "2031-12-21", 0.06, id="straddle", straddle="yes", **early),
    ]
    old, new = (job(trades, flat_market(), as_of=date, **MODELS) for date in ("2026-06-15", "2026-06-22"))
    moves = attributed(client, tmp_path, old, new)
    np.testing.assert_allclose(moves.cash, moves.old_pv * np.exp(0.03 * 7 / 365), rtol=1e-4)
    assert (moves.old_pv > 50_000).all()
    assert not moves.new_pv.any()


def test_a_smile_with_another_shift_has_no_prediction(client, tmp_path):
    curve = [each for each in flat_market() if each["type"] == "zero_rate"]
    old, new = (
        job(
            [trade("swaption", "2028-06-19", "2033-06-19", 0.03)],
            [*curve, quote("swaption_black_vol", EURIBOR, vol, "2Y", "5Y", shift=shift)],
            models=["market"],
            risk=["vega_ladder"],
        )
        for vol, shift in ((0.2, 0.01), (0.16, 0.02))
    )
    assert attributed(client, tmp_path, old, new).predicted.sel(cause="volatilities").isnull().all()


def test_an_amendment_that_drops_a_paid_coupon_is_doubted_on_the_first_screen(client, tmp_path):
    def day(date, start):
        book = [trade("swap", start, "2030-06-17", 0.05), trade("swap", "2025-06-17", "2030-06-17", 0.05, id="kept")]
        return job(book, flat_market(), daily(EURIBOR, date, 0.03), as_of=date)

    for name, content in (("a", day("2026-06-15", "2025-06-17")), ("b", day("2026-06-22", "2026-06-17"))):
        riskbatch.run(content, tmp_path / name, client)
    moves = riskbatch.attribute(tmp_path / "a", tmp_path / "b", tmp_path / "moves", client)
    paid = 1e6 * (0.03 * 182 / 360 - 0.05)
    np.testing.assert_allclose(moves.cash, [0, paid])
    assert moves.message.values.tolist() == [
        f"doubt: its cash is on its amended terms, and the earlier ones give {paid:,.2f}",
        "",
    ]
    invoke("report", tmp_path / "b", "--since", tmp_path / "moves", "--out", tmp_path / "page.html")
    assert 'id="verdict" class="wary"' in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.slow
def test_the_last_trade_on_an_index_has_its_last_payment(client, tmp_path):
    funds, kept = "USD-FEDFUNDS", trade("swap", "2027-06-17", "2030-06-17", 0.04, SOFR, id="kept")
    both, market = (
        [kept, trade("swap", "2025-06-16", "2026-06-16", 0.03, funds)],
        flat_market(SOFR) + flat_market(funds),
    )

    def cash(folder, later):
        days = (("2026-06-12", both), ("2026-06-22", later))
        jobs = [job(own, market, daily(funds, day, 0.039), as_of=day, discount={"USD": SOFR}) for day, own in days]
        return attributed(client, tmp_path / folder, *jobs).cash.sel(trade="swap").item()

    assert cash("dropped", [kept]) == pytest.approx(cash("held", both))


def test_an_exercise_and_an_unwind_are_events_and_neither_time_nor_amendments(client, tmp_path):
    swap, market = trade("swap", "2022-06-14", "2032-06-14", 0.002), flat_market(rate=0.03)
    option = swap | {"id": "option", "type": "bermudan", "exercise_dates": f"{FRIDAY};2023-06-12"}
    fixings = [(FRIDAY, EURIBOR, 0.03)]
    ended = {"unwound_on": MONDAY, "unwind_amount": 250_000, "unwind_payment_date": MONDAY}
    old = job([swap, option, swap | {"id": "unwound"}], market, fixings, as_of=FRIDAY, **MODELS)
    later = [swap, option | {"exercised_on": FRIDAY}, swap | {"id": "unwound"} | ended]
    moves = attributed(client, tmp_path, old, job(later, flat_market(rate=0.031), fixings, as_of=MONDAY, **MODELS))
    kept, exercised, unwound = (moves.isel(trade=n) for n in range(3))
    for cause in ("time", "curves", "amended", "unexplained"):
        np.testing.assert_allclose(moves.pnl.sel(cause=cause), kept.pnl.sel(cause=cause).item(), atol=1e-6)
    assert exercised.pnl.sel(cause="events") == pytest.approx((kept.old_pv - exercised.old_pv).item(), abs=1e-6)
    assert unwound.pnl.sel(cause="events") == pytest.approx(-kept.new_pv.item())
    assert unwound.cash == 250_000
    assert not any(moves.doubts.values)


def test_cash_has_what_an_event_paid_on_the_earlier_date_if_that_run_did_not_know_of_it(client, tmp_path):
    swap, market = trade("swap", "2022-06-14", "2032-06-14", 0.002), flat_market(rate=0.03)
    option = swap | {"id": "option", "type": "swaption", "exercise_dates": FRIDAY, "exercise_fee": 5000}
    fixings, ended = [(FRIDAY, EURIBOR, 0.03)], {"unwound_on": FRIDAY, "unwind_amount": 250_000}
    old = [swap, option, swap | {"id": "late"}, swap | {"id": "known"} | ended]
    new = [swap, option | {"exercised_on": FRIDAY}, old[2] | ended, old[3]]
    jobs = (job(rows, market, fixings, as_of=date, **MODELS) for rows, date in ((old, FRIDAY), (new, MONDAY)))
    moves = attributed(client, tmp_path, *jobs)
    kept, *profits = (moves.change + moves.cash).values
    assert profits == pytest.approx([kept, 250_000 - moves.old_pv[0].item(), 0], abs=1e-4)


def test_a_late_cash_settlement_that_is_estimated_carries_a_doubt(client, tmp_path):
    terms = {"exercise_dates": "2022-06-07;2023-06-07", "settlement": "cash"}
    option = trade("bermudan", "2022-06-09", "2025-06-09", 0.002, ESTR, **terms)
    swap, market = trade("swap", "2022-06-09", "2025-06-09", 0.002, ESTR), flat_market(ESTR)
    fixings = [(date, ESTR, 0.03) for date in ("2022-06-09", FRIDAY)]
    books = ([swap, option], FRIDAY), ([swap, option | {"exercised_on": "2022-06-07"}], MONDAY)
    moves = attributed(client, tmp_path, *(job(rows, market, fixings, as_of=date, **MODELS) for rows, date in books))
    assert moves.cash[1].item() == pytest.approx(moves.old_pv[0].item())
    assert "its cash settlement is estimated" in moves.doubts.values[1]
