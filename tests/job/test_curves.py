"""The job key `curves`, and the default curves, which no trade has a say in."""

import numpy as np
import oracle
import pandas as pd
import pytest
import QuantLib as ql
import xarray as xr
from stored_run import invoke
from support import AS_OF, ESTR, EURIBOR, SHARED, SOFR, day, job, needs_shared, price, quote, trade, values, write_job

import riskbatch
from riskbatch import InputError
from riskbatch.job.load import load_job

FUNDS, SPOT = "USD-FEDFUNDS", "2026-06-17"
RATES = {"1Y": 0.02, "2Y": 0.024, "5Y": 0.03, "10Y": 0.036, "20Y": 0.036}
OIS = [quote("ois", ESTR, rate - 0.01, tenor=tenor) for tenor, rate in RATES.items()]
SWAPS = [quote("swap", EURIBOR, rate, tenor=tenor) for tenor, rate in RATES.items()]
BOOK = [trade("swap", "2028-06-19", "7Y", 0.02), trade("swap", "2028-06-19", "7Y", 0.02, ESTR)]
DAYS = day(AS_OF) + np.arange(0, 7000, 53)


def curves_of(market, **keys):
    return load_job(job(BOOK, market, **keys)).snapshot.curves["EUR"]


def ore_job(folder, lines, book, **keys):
    (folder / "market.txt").write_text("".join(f"{AS_OF} {key} {value}\n" for key, value in lines.items()))
    return job(book, **keys) | {"market": folder / "market.txt"}


def test_a_named_curve_prices_as_the_default_one_and_names_its_buckets():
    named = {"OIS": {"projects": ["ESTR", "EUR-EURIBOR-1M"]}, "6m": {"projects": EURIBOR, "quotes": "EUR-EURIBOR-6M *"}}
    ours, default = (price(job(BOOK, OIS + SWAPS, risk=["delta_ladder"], curves=each)) for each in (named, {}))
    assert ours.pv.equals(default.pv)
    np.testing.assert_allclose(
        ours.delta_ladder.sel(curve_quote="6M swap 5Y"), default.delta_ladder.sel(curve_quote=f"{EURIBOR} swap 5Y")
    )
    curves = curves_of(OIS + SWAPS, curves=named)
    assert (curves.discount_index, curves.projection("EUR-EURIBOR-1M")) == ("OIS", curves.projection(ESTR))


def test_a_curve_says_what_discounts_its_quotes():
    oracle.today(day(AS_OF))
    terms = ql.TARGET(), ql.Annual, ql.ModifiedFollowing, ql.Thirty360(ql.Thirty360.BondBasis), ql.Euribor6M()
    helpers = [ql.SwapRateHelper(rate, ql.Period(tenor), *terms) for tenor, rate in RATES.items()]
    theirs = ql.PiecewiseLogLinearDiscount(oracle.date(day(AS_OF)), helpers, ql.Actual365Fixed())
    expected = [theirs.discount(oracle.date(each)) for each in DAYS]
    curves = curves_of(OIS + SWAPS, curves={EURIBOR: {"discount": EURIBOR}})
    np.testing.assert_allclose(curves.projection(EURIBOR).discount(DAYS), expected, rtol=1e-10)
    assert curves.discount_index == ESTR
    assert np.abs(curves_of(OIS + SWAPS).projection(EURIBOR).discount(DAYS) - expected).max() > 1e-4


def test_a_spread_in_zero_rates_is_quantlibs_and_leaves_the_markets_quotes_alone():
    spreads = {"2028-06-15": 0.004, "2033-06-15": 0.009}
    market = OIS + SWAPS + [quote("zero_spread", "Funding", size, tenor=date) for date, size in spreads.items()]
    curves = curves_of(market, curves={"Funding": {"spread_over": ESTR}}, discount={"EUR": "Funding"})
    oracle.today(day(AS_OF))
    sizes, dates = [ql.makeQuoteHandle(x) for x in spreads.values()], [oracle.date(day(x)) for x in spreads]
    theirs = ql.PiecewiseZeroSpreadedTermStructure(oracle.curve(curves.projection(ESTR)), sizes, dates)
    np.testing.assert_allclose(curves.discount(DAYS), [theirs.discount(oracle.date(x), True) for x in DAYS], rtol=1e-12)
    assert np.array_equal(
        curves.projection(EURIBOR).discount(DAYS), curves_of(OIS + SWAPS).projection(EURIBOR).discount(DAYS)
    )


def test_a_spread_curve_moves_with_its_base_under_every_risk_and_shock():
    keys = {"curves": {"FUNDING": {"spread_over": ESTR, "spread": "50bp"}}, "discount": {"EUR": "FUNDING"}}
    terms = {"currency": "EUR", "frequency": "18M", "day_count": "ACT/360", "calendar": "TARGET", "side": "receive"}
    book = [trade("fixed_leg", SPOT, "18M", 0.04, None, **terms), *BOOK]
    risk = ["delta", "basis_delta", "delta_ladder", "theta"]
    cells = price(job(book, OIS + SWAPS, risk=risk, **keys)).isel(model=0)
    plain, time = values(book, OIS + SWAPS)[0], (day("2027-12-17") - day(AS_OF)) / 365
    assert cells.pv[0] == pytest.approx(plain * np.exp(-0.005 * time), rel=1e-4)
    assert cells.basis_delta[0] == pytest.approx(-1e-4 * time * cells.pv[0].item(), rel=0.01)
    np.testing.assert_allclose(cells.delta_ladder.sum("curve_quote"), cells.delta + cells.basis_delta, rtol=1e-3)
    assert (set(cells.message.values), bool(np.isfinite(cells.theta).all())) == ({""}, True)
    content = job(book, OIS + SWAPS, scenarios="irrbb", **keys)
    number = [each.name for each in load_job(content).scenarios].index("short rates up")
    move = -np.log(price(content, number).pv[0, 0] / cells.pv[0]) / time
    assert move == pytest.approx(0.025 * np.exp(-time / 4), abs=5e-5)


def test_par_quotes_can_be_a_spread_over_another_curve_and_keep_its_steps():
    steps = [quote("ois", SOFR, rate, tenor=tenor) for tenor, rate in (("1M", 0.043), ("3M", 0.04), ("1Y", 0.036))]
    market, book = [*steps, quote("ois", FUNDS, 0.037, tenor="1Y")], [trade("swap", SPOT, "1Y", 0.037, FUNDS)]
    content = job(book, market, curves={FUNDS: {"spread_over": SOFR}})
    assert price(content).pv.item() == pytest.approx(0, abs=1e-6)
    curves = load_job(content).snapshot.curves["USD"]
    gaps = curves.projection(SOFR).log_discount(DAYS[1:6]) - curves.projection(FUNDS).log_discount(DAYS[1:6])
    np.testing.assert_allclose(gaps / (DAYS[1:6] - DAYS[0]) * 365, 0.001, rtol=0.03)


def test_a_curve_takes_ores_keys_for_its_own_index(tmp_path):
    lines = {f"IR_SWAP/RATE/USD/2D/1D/{tenor}": rate for tenor, rate in RATES.items()}
    lines |= {"MM/RATE/USD/2D/3W": 0.018, "ZERO/YIELD_SPREAD/USD/BANK/A365/5Y": 0.01}
    curves = {
        "OIS": {"projects": SOFR, "quotes": ["MM/*", {"match": "IR_SWAP/*/1D/*", "conventions": {"payment_lag": 0}}]},
        "BANK": {"spread_over": "OIS", "quotes": "ZERO/*/BANK/*"},
    }
    book = [trade("swap", SPOT, tenor, rate, SOFR, payment_lag=0) for tenor, rate in RATES.items()]
    content = ore_job(tmp_path, lines, book, curves=curves)
    np.testing.assert_allclose(price(content).pv, 0.0, atol=1e-6)
    assert {curve.name: len(curve.nodes) for curve in load_job(content).markets["USD"].curves} == {"OIS": 6, "BANK": 1}


def test_a_pattern_takes_only_its_own_currencys_quotes(tmp_path):
    lines = {"MM/RATE/EUR/2D/1W": 0.01, "MM/RATE/USD/2D/1M": 0.04, "IR_SWAP/RATE/USD/2D/1D/1Y": 0.04}
    book, curves = [trade("swap", SPOT, "1W", 0.04, SOFR)], {"OIS": {"projects": SOFR, "quotes": "*/*"}}
    alone, beside = (price(ore_job(tmp_path, lines, rows, curves=curves)).pv[0, 0] for rows in (book, book + BOOK))
    assert alone.item() == beside.item()
    market, curves = [*OIS, quote("ois", SOFR, 0.04, tenor="3Y")], {"OIS": {"projects": SOFR, "quotes": "* ois *"}}
    assert values(book + BOOK[1:], market, curves=curves)[0] == values(book, market[-1:])[0]


@pytest.mark.parametrize(
    ("curves", "said"),
    [
        ({"A": {"projects": "EUR-ESTRR"}}, "unknown index 'EUR-ESTRR'; did you mean"),
        ({"A": {"projects": ESTR}, "B": {"projects": ESTR}}, "is projected by B too"),
        ({"A": {"projects": [ESTR, SOFR]}}, "names EUR and USD"),
        ({"A": {"spread_over": "B"}, "B": {"spread_over": "A"}}, "a spread over itself"),
        ({"A": {"quotes": "*"}}, "or else its currency"),
        ({"A": {"projects": ESTR, "spread": "1bp"}}, "needs spread_over"),
        (
            {"A": {"projects": ESTR, "quotes": ["EUR-ESTR ois *", "EUR-ESTR future *"]}},
            "no quote matches 'EUR-ESTR fut",
        ),
        ({"A": {"projects": "EUR-EURIBOR-3M"}}, "has no quotes for it"),
        ({"A": {"projects": ESTR, "quotes": ["* 1Y", "* 5Y"]}}, "it is on EUR-EURIBOR-6M, and the swap at"),
        ({ESTR: {"conventions": {"compounding": "annual"}}}, "none of its quotes takes its compounding"),
        ({ESTR: {"conventions": {"fixed_frequncy": "6M"}}}, "did you mean 'fixed_frequency'"),
        ({ESTR: {"interpolation": "spline"}}, "linear_zero"),
        ({ESTR: {"discount": "NOTHING"}}, "is no curve and no index"),
    ],
)
def test_a_bad_definition_is_refused(curves, said):
    with pytest.raises(InputError, match=said):
        curves_of(OIS + SWAPS, curves=curves)


def test_check_shows_the_curves_and_the_store_rebuilds_them(tmp_path):
    curves = {"OIS": {"projects": ESTR, "interpolation": "cubic_zero", "conventions": {"frequency": "6M"}}}
    content = job(BOOK, OIS + SWAPS, curves=curves, risk=["delta_ladder"])
    shown = " ".join(invoke("check", write_job(tmp_path, content)).split())
    assert f"discounts; projects {ESTR}; 5 ois; cubic_zero" in shown
    old = riskbatch.run(content, tmp_path / "old")
    stored = xr.open_zarr(tmp_path / "old", group="inputs/curves").to_dataframe().set_index("name")
    assert stored.loc[EURIBOR, ["quotes_discounted_on", "interpolation", "is_default"]].tolist() == [
        "OIS",
        "log_linear",
        1,
    ]
    assert f"{ESTR} swap 10Y" in invoke("hedge", tmp_path / "old")
    moved = [each | {"value": each["value"] + 0.001} for each in OIS] + SWAPS
    for name, keys in (("same", {"curves": curves}), ("other", {})):
        new = riskbatch.run(job(BOOK, moved, **keys), tmp_path / name)
        moves = riskbatch.attribute(tmp_path / "old", tmp_path / name).pnl
        np.testing.assert_allclose(moves.sel(cause="curves"), (new.pv - old.pv)[0, 0], atol=1e-5)


def test_a_trade_that_reads_a_curve_well_past_its_quotes_is_doubted():
    basis = [quote("basis_swap", "EUR-EURIBOR-3M", "5bp", tenor=x, basis_index=EURIBOR) for x in ("2Y", "20Y")]
    book = [trade("swap", SPOT, end, 0.03) for end in ("5Y", "64M", "7Y")]
    book += [trade("swap", SPOT, "7Y", 0.03, "EUR-EURIBOR-3M"), trade("fixed_leg", SPOT, "7Y", 0.03)]
    cells = price(job(book, OIS + SWAPS[:3] + basis)).isel(model=0)
    assert [f"{EURIBOR} curve is extrapolated" in each for each in cells.message.values] == [
        False,
        True,
        True,
        True,
        False,
    ]
    assert [bool(each) for each in cells.doubts.values] == [False, False, True, True, False]
    on_swaps = trade("cms_swap", SPOT, "2Y", 0.03, coupon_index="CMS10Y")
    volatility = quote("swaption_normal_vol", EURIBOR, 0.008, "1Y", "10Y")
    assert f"{ESTR} curve is extrapolated" in price(job([on_swaps], [*OIS[:3], *SWAPS, volatility])).doubts.item()


@pytest.mark.parametrize(
    ("key", "doubted"),
    [
        ("IMM_FRA/RATE/EUR/1/2", [True, True]),
        ("IRSWAP/RATE/EUR/2D/6M/30Y", [True, True]),
        ("IR_SWAP/RATE/EUR/2D/6M", [True, True]),
        ("IR_SWAP/RATE/EUR/EURIBORR/2D/6M/30Y", [True, False]),
        ("IR_SWAP/RATE/EU/2D/6M/30Y", [True, True]),
        ("IR_SWAP/RATE/EUR//2D/6M/30Y", [True, True]),
        ("IR_SWAP/RATE/EUR/OTHER/2D/6M/30Y", [False, False]),
        ("IMM_FRA/RATE/GBP/1/2", [False, False]),
        ("SWAPTION/RATE_NVOL/EUR/1Y/5Y/ABSOLUTE/0.03", [False, False]),
        ("CDS/CREDIT_SPREAD/BANK/SR/EUR/5Y", [False, False]),
    ],
)
def test_a_key_that_is_not_read_is_a_doubt_on_what_it_may_belong_to(tmp_path, key, doubted):
    lines = {f"IR_SWAP/RATE/EUR/{x}/{tenor}": rate for x in ("2D/6M", "ESTER/2D/1D") for tenor, rate in RATES.items()}
    content = ore_job(tmp_path, lines | {key: 0.02}, BOOK)
    assert [key in each for each in price(content).doubts.values.ravel()] == doubted
    assert not any(price(content | {"ignore_quotes": key}).doubts.values.ravel())


def test_a_quote_of_no_length_is_a_doubt(tmp_path):
    lines = {f"IR_SWAP/RATE/EUR/2D/6M/{tenor}": 0.02 for tenor in ("0Y", "20Y")}
    assert "not after its start" in price(ore_job(tmp_path, lines, BOOK[:1])).doubts.item()


def test_the_default_discount_curve_of_a_whole_markets_file(tmp_path):
    def discount(*keys):
        lines = {f"IR_SWAP/RATE/{key}/{tenor}": rate for key in keys[1:] for tenor, rate in RATES.items()}
        currency = keys[0][:3]
        loaded = load_job(
            ore_job(tmp_path, lines | {f"MM/RATE/{currency}/0D/1D": 0.02}, [trade("swap", SPOT, "1Y", 0.02, keys[0])])
        )
        return loaded.markets[currency].discount_index, any("might as well" in note for note in loaded.notes)

    assert discount(FUNDS, "USD/2D/1D", "USD/SOFR/2D/1D") == (SOFR, False)
    assert discount("USD-LIBOR-3M", "USD/2D/1D", "USD/2D/3M") == (FUNDS, False)
    assert discount("USD-LIBOR-3M", "USD/2D/3M") == ("USD-LIBOR-3M", False)
    assert discount("NOK-NIBOR-6M", "NOK/2D/3M", "NOK/2D/6M") == ("NOK-NIBOR-3M", True)


ORE_MARKETS = {
    "2016-02-05": ("market_20160205.txt", "fixings_20160205.txt"),
    "2024-06-10": ("market_202406.csv", "fixings_202406.csv"),
    "2026-02-10": ("market_20260210.txt", "fixings_20260210.txt"),
}
INDICES = [SOFR, FUNDS, "USD-LIBOR-3M", "USD-LIBOR-6M", "USD-SIFMA", "USD-PRIME", ESTR, "EUR-EONIA", EURIBOR]
INDICES += ["EUR-EURIBOR-2M", "EUR-EURIBOR-3M", "GBP-SONIA", "GBP-LIBOR-3M", "GBP-LIBOR-6M"]


@needs_shared
@pytest.mark.parametrize("as_of", ORE_MARKETS)
def test_adding_and_removing_trades_moves_no_other_trades_bits(as_of):
    random, (market, fixings) = (
        np.random.default_rng(31),
        (SHARED / "public/ore_markets" / x for x in ORE_MARKETS[as_of]),
    )
    start = f"{int(as_of[:4]) + 1}-03-15"
    rows = [
        trade(kind, start, f"{random.integers(2, 12)}Y", 0.02, index, id=f"{index} {kind}")
        for index in INDICES
        for kind in ("swap", "swaption")
    ]
    keys = {"as_of": as_of, "market": market, "fixings": fixings, "files": {"duplicate_quotes": "last"}}
    content = job(rows, risk=["delta", "basis_delta", "vega"]) | keys
    whole = price(content)
    assert (whole.status == "ok").sum() >= 3
    for size in (1, 2, 5):
        chosen = [rows[0], *random.choice(rows[1:], size, replace=False)]
        part = price(content | {"portfolio": pd.DataFrame(chosen)})
        for name in ("pv", "delta", "basis_delta", "vega", "status", "message"):
            assert part[name].equals(whole[name].sel(trade=part.trade)), (name, part.trade.values)


@pytest.mark.parametrize(("depth", "doubles"), [(8, True), (52, False)])
def test_a_curve_that_is_nested_too_deep_is_refused(depth, doubles):
    curves = {"C0": {"spread_over": ESTR, "spread": 0}}
    for n in range(depth):
        curves[f"C{n + 1}"] = {"spread_over": f"C{n}", "spread": 0, "times": {f"C{n}": 1, ESTR: -1} if doubles else {}}
    with pytest.raises(InputError, match="made from over 50 curves"):
        load_job(job([trade("swap", "2027-06-17", "5Y", 0.02)], curves=curves))
