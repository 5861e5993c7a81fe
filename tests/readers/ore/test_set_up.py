"""An ORE set-up gives QuantLib's prices, costs only the trades that need what it cannot have, and converts."""

import random
import re
import shutil

import numpy as np
import oracle
import ore_set_up as ore
import pandas as pd
import pytest
import QuantLib as ql
import yaml
from oracle import today
from ore_set_up import curve, fields, legs, segment, trade, write, xml
from support import SHARED, day, needs_shared, price

import riskbatch
from riskbatch.engine.scheduling.in_process import price_in_process
from riskbatch.errors import InputError
from riskbatch.job.conversion import convert
from riskbatch.job.load import load_job
from riskbatch.job.stored import stored_job
from riskbatch.market.market import build_market
from riskbatch.storage.location import Location

END_OF_CURVES = "</YieldCurves>"
TARGET, MF = ql.TARGET(), ql.ModifiedFollowing


def priced(run_file, **keys):
    results = price({"ore": run_file, "models": "market", "risk": []} | keys).isel(model=0, drop=True)
    return results[["pv", "status", "message"]].to_pandas()


def curves_of(run_file, currency="EUR", **keys):
    return load_job({"ore": run_file} | keys).markets[currency].solved_curves()


def bootstrapped(helpers):
    return ql.YieldTermStructureHandle(ql.PiecewiseLogLinearDiscount(0, TARGET, helpers, ql.Actual365Fixed()))


def overnight(index, rates):
    terms = {"paymentLag": 1, "paymentCalendar": index.fixingCalendar()}
    return bootstrapped([ql.OISRateHelper(2, ql.Period(term), rate, index, **terms) for term, rate in rates.items()])


def euribor(discount, day_count=None):
    day_count = day_count or ql.Actual365Fixed()
    fixed = TARGET, ql.Semiannual, MF, day_count, ql.Euribor6M(), ql.QuoteHandle(), ql.Period(0, ql.Days)
    swaps = [ql.SwapRateHelper(rate, ql.Period(term), *fixed, discount) for term, rate in ore.SWAPS.items()]
    return bootstrapped([ql.DepositRateHelper(ore.DEPOSIT, ql.Euribor6M()), *swaps])


def schedule(months, start=(17, 6, 2027), end=(17, 6, 2034)):
    every, rule = ql.Period(months, ql.Months), ql.DateGeneration.Forward
    return ql.Schedule(ql.Date(*start), ql.Date(*end), every, TARGET, MF, MF, rule, False)


def swap_value(floating, discount):
    fixed = ql.FixedRateLeg(schedule(12), ql.Thirty360(ql.Thirty360.USA), [1e6], [0.02])
    return ql.CashFlows.npv(floating, discount, False) - ql.CashFlows.npv(fixed, discount, False)


@pytest.fixture
def estr():
    today(day(ore.AS_OF))
    return overnight(ql.Estr(), ore.OIS)


class TestPrices:
    @pytest.mark.parametrize("fixing", [None, 0.026])
    def test_a_swap_is_on_the_listed_quotes_and_their_conventions(self, tmp_path, estr, fixing):
        if fixing:  # it sets the quoted swaps' first coupons
            ql.Euribor6M().addFixing(ql.Date(15, 6, 2026), fixing)
        run_file = write(tmp_path, fixings=f"{ore.AS_OF} EUR-EURIBOR-6M {fixing}\n" if fixing else "# none\n")
        expected = swap_value(ql.IborLeg([1e6], schedule(6), ql.Euribor6M(euribor(estr))), estr)
        assert priced(run_file).loc["six"].tolist() == [pytest.approx(expected, abs=0.05), "ok", ""]

    @pytest.mark.parametrize(("theirs", "kind"), [("30/360", ql.Thirty360.USA), ("30E/360.ISDA", ql.Thirty360.ISDA)])
    def test_quotes_that_start_at_the_end_of_february_keep_their_kind_of_30_360(self, tmp_path, theirs, kind):
        today(day(as_of := "2025-02-26"))
        edits = ("ore", ore.AS_OF, as_of), ("conventions", ">A365<", f">{theirs}<")
        run_file = write(tmp_path, *edits, market=ore.files()["market.txt"].replace(ore.AS_OF, as_of))
        discount = overnight(ql.Estr(), ore.OIS)
        six = ql.Euribor6M(euribor(discount, ql.Thirty360(kind)))
        expected = swap_value(ql.IborLeg([1e6], schedule(6), six), discount)
        assert priced(run_file).pv["six"] == pytest.approx(expected, abs=0.05)

    def test_todays_fixing_is_projected_if_the_run_file_says_so(self, tmp_path):
        implied = "ore", "</Setup>", xml("Parameter", "Y", name="implyTodaysFixings") + "</Setup>"
        run_file = write(tmp_path / "implied", implied, fixings=f"{ore.AS_OF} EUR-EURIBOR-6M 0.026\n")
        assert priced(run_file).pv["six"] == priced(write(tmp_path)).pv["six"]

    def test_a_basis_curve_reprices_its_swaps(self, tmp_path, estr):
        six = ql.Euribor6M(euribor(estr))
        own = curves_of(write(tmp_path)).projection("EUR-EURIBOR-3M")
        dates = [ql.Date(int(each) + 25569) for each in own.dates]
        three = ql.DiscountCurve(dates, np.exp(own.log_discounts).tolist(), ql.Actual365Fixed())
        three = ql.Euribor3M(ql.YieldTermStructureHandle(three))
        for term, spread in ore.BASIS.items():
            ends = (17, 6, 2026), (17, 6, 2026 + int(term[:-1]))
            paid = ql.IborLeg([1e6], schedule(6, *ends), six)
            received = ql.IborLeg([1e6], schedule(3, *ends), three, spreads=[spread])
            assert ql.CashFlows.npv(paid, estr, False) == pytest.approx(
                ql.CashFlows.npv(received, estr, False), abs=0.05
            )

    def test_the_pricing_configuration_discounts(self, tmp_path, estr):
        sofr, both = overnight(ql.Sofr(), ore.SOFR), ql.JointCalendar(TARGET, ql.UnitedStates(0))
        spot = ql.QuoteHandle(ql.SimpleQuote(ore.SPOT))
        forwards = [
            ql.FxSwapRateHelper(
                ql.QuoteHandle(ql.SimpleQuote(x / 1e4)), spot, ql.Period(n), 2, both, MF, False, True, estr
            )
            for n, x in ore.POINTS.items()
        ]
        index, run_file = ql.Sofr(sofr), write(tmp_path)
        floating = ql.OvernightLeg([1e6], schedule(12), index, paymentCalendar=index.fixingCalendar())
        assert priced(run_file).pv["dollars"] == pytest.approx(swap_value(floating, bootstrapped(forwards)), abs=0.1)
        for keys in ({"ore": {"run": run_file, "configuration": "default"}}, {"discount": {"usd": "USD-SOFR"}}):
            assert priced(run_file, **keys).pv["dollars"] == pytest.approx(swap_value(floating, sofr), abs=0.1)
        under_csa = priced({"run": run_file, "netting_sets": True})
        assert under_csa.pv["dollars"] == pytest.approx(swap_value(floating, sofr), abs=0.1)

    @pytest.mark.parametrize(
        ("pattern", "left", "cause"),
        [("csaFile", "outputFile", "names a csaFile"), (r"(?s)(?<=<CSADetails>).*?(?=</CSADetails>)", "", "no Index")],
    )
    def test_netting_sets_that_choose_no_collateral_cannot_be_asked_for(self, tmp_path, pattern, left, cause):
        run_file = write(tmp_path)
        for path in run_file.parent.glob("*.xml"):
            path.write_text(re.sub(pattern, left, path.read_text()))
        with pytest.raises(InputError, match=cause):
            priced({"run": run_file, "netting_sets": True})

    def test_a_trade_can_name_a_yield_curve(self, tmp_path, estr):
        named = fields("AdditionalFields", discount_curve="FUNDING")
        run_file, six = write(tmp_path, portfolio=xml("Portfolio", trade("a", legs(), envelope=named))), euribor(estr)
        expected = swap_value(ql.IborLeg([1e6], schedule(6), ql.Euribor6M(six)), six)
        assert priced(run_file).pv["a"] == pytest.approx(expected, abs=0.05)

    def test_a_discount_ratio_is_the_product_of_its_curves_and_moves_with_them(self, tmp_path):
        names = {"BaseCurve": "EUR3M", "NumeratorCurve": "USD-IN-EUR", "DenominatorCurve": "EUR1D"}
        parts = (xml(tag, name, currency=name[:3]) for tag, name in names.items())
        ratio = curve("RATIO", fields("DiscountRatio", *parts, Type="Discount Ratio"), currency="USD")
        edits = ("curves", END_OF_CURVES, ratio + END_OF_CURVES), ("today", "USD/USD-IN-EUR", "USD/RATIO")
        job = {"ore": write(tmp_path, *edits), "models": "market", "risk": ["delta"]}
        curves, days = curves_of(job["ore"], "USD"), day(ore.AS_OF) + np.array([100, 2000, 6000])
        base, over, under = (curves.projection(name).discount(days) for name in names.values())
        np.testing.assert_allclose(curves.projection("RATIO").discount(days), base * over / under, rtol=1e-12)
        # A bucket is a slope half way along the parallel bump, so that is made small.
        ladder = 100 * price(job | {"risk": ["delta_ladder"], "bumps": {"rate": "0.01bp"}}).delta_ladder.sel(
            trade="dollars", model="market"
        )
        up, down = (
            priced(write(tmp_path / x, *edits, ("market", "EUR/5Y 0.0012", f"EUR/5Y {x}"))).pv["dollars"]
            for x in ("0.0013", "0.0011")
        )
        moved = (up - down) / 2
        assert abs(moved) > 10
        assert ladder.sel(curve_quote="EUR3M basis_swap 5Y").item() == pytest.approx(moved, rel=1e-3)

    def test_a_weighted_average_is_one_of_zero_rates(self, tmp_path, estr):
        terms = {"ReferenceCurve1": "EUR1D", "ReferenceCurve2": "EUR6M", "Weight1": 0.25, "Weight2": 0.5}
        mean = curve("MEAN", fields("WeightedAverage", Type="Weighted Average", **terms))
        edits = ("curves", END_OF_CURVES, mean + END_OF_CURVES), ("today", "EUR/EUR3M", "EUR/MEAN")
        found, date = curves_of(write(tmp_path, *edits)).projection("MEAN"), ql.Date(1, 3, 2033)
        expected = estr.discount(date) ** 0.25 * euribor(estr).discount(date) ** 0.5
        assert found.discount(day("2033-03-01")) == pytest.approx(expected, rel=1e-9)

    def test_an_average_ois_is_worth_its_fixed_leg_less_its_spread(self, tmp_path):
        keys = "IR_SWAP/RATE/USD/2D/3M/15Y", "BASIS_SWAP/BASIS_SPREAD/3M/1D/USD/15Y"
        quotes = xml("Quotes", fields("CompositeQuote", RateQuote=keys[0], SpreadQuote=keys[1]))
        stated = {"SpotLag": 2, "FixedTenor": "6M", "FixedDayCounter": "30/360", "FixedCalendar": "US"}
        stated |= {"FixedConvention": "MF", "Index": "USD-SOFR", "OnTenor": "3M", "RateCutoff": 0}
        last = "USD/2D/1D/10Y</Quote>\n</Quotes>\n</Simple>"
        run_file = write(
            tmp_path,
            ("curves", last, last + fields("AverageOIS", quotes, Type="Average OIS", Conventions="AVERAGE")),
            ("conventions", "<OIS>", fields("AverageOIS", Id="AVERAGE", **stated) + "<OIS>"),
            ("market", "\n", f"\n{ore.AS_OF} {keys[0]} 0.043\n{ore.AS_OF} {keys[1]} 0.003\n"),
        )
        own, holidays = curves_of(run_file, "USD").projection("USD-SOFR"), ql.UnitedStates(0)
        today(day(ore.AS_OF))
        dates = [ql.Date(int(each) + 25569) for each in own.dates]
        sofr = ql.YieldTermStructureHandle(
            ql.DiscountCurve(dates, np.exp(own.log_discounts).tolist(), ql.Actual365Fixed())
        )
        sofr.enableExtrapolation()
        ends = ql.Date(17, 6, 2026), ql.Date(17, 6, 2041)
        periods = [ql.MakeSchedule(*ends, ql.Period(x), calendar=holidays, convention=MF) for x in ("6M", "3M")]
        fixed = ql.FixedRateLeg(periods[0], ql.Thirty360(ql.Thirty360.BondBasis), [1e6], [0.043])
        averaged = {"spreads": [0.003], "averagingMethod": ql.RateAveraging.Simple}
        floating = ql.OvernightLeg([1e6], periods[1], ql.Sofr(sofr), ql.Actual360(), MF, **averaged)
        assert ql.CashFlows.npv(floating, sofr, False) == pytest.approx(ql.CashFlows.npv(fixed, sofr, False), abs=2)

    def test_a_fallback_is_forecast_on_its_replacements_curve_with_the_spread(self, tmp_path, estr):
        spread = np.log1p(0.002 * 92 / 360) * 365 / 92
        moved = ql.YieldTermStructureHandle(ql.ZeroSpreadedTermStructure(estr, ql.makeQuoteHandle(spread)))
        expected = swap_value(ql.IborLeg([1e6], schedule(3), ql.Euribor3M(moved)), estr)
        three = priced(write(tmp_path, fallbacks=ore.fallbacks("2026-01-01"))).loc["three"]
        assert three.pv == pytest.approx(expected, abs=0.05)
        assert "forecast at par" in three.message

    def test_a_rate_on_another_tenor_is_forecast_as_in_ore_with_a_doubt(self, tmp_path, estr):
        run_file = write(tmp_path, portfolio=xml("Portfolio", trade("a", legs(tenor="3M"))))
        expected = swap_value(ql.IborLeg([1e6], schedule(3), ql.Euribor6M(euribor(estr))), estr)
        assert (found := priced(run_file).loc["a"]).pv == pytest.approx(expected, abs=0.05)
        assert "doubt: EUR-EURIBOR-6M is forecast as in ORE" in found.message

    @pytest.mark.parametrize(("priorities", "kept"), [((0, 1), "2Y"), ((1, 0), "1Y"), ((100, 50), "1Y")])
    def test_the_segment_of_the_higher_number_gives_way(self, tmp_path, priorities, kept):
        first, second = (
            segment("OIS", "OIS", "IR_SWAP/RATE/EUR/2D/1D", terms, Priority=priority)
            for terms, priority in zip((["2Y"], ["1Y", "5Y"]), priorities, strict=True)
        )
        whole = segment("OIS", "OIS", "IR_SWAP/RATE/EUR/2D/1D", ore.OIS)
        layout = load_job(write(tmp_path, ("curves", whole, first + second))).markets["EUR"].curve_by_name["EUR1D"]
        assert layout.labels == (f"EUR1D ois {kept}", "EUR1D ois 5Y")

    def test_the_models_take_the_engines_parameters_under_the_jobs_own(self, tmp_path):
        loaded = load_job(
            {"ore": write(tmp_path), "models": {"hull_white": {}, "own": {"type": "hull_white", "mean_reversion": 0}}}
        )
        assert [(x.mean_reversion, x.calibration_strike) for x in loaded.models.values()] == [
            (0.07, "at_the_money"),
            (0, "at_the_money"),
        ]
        assert {quote.value for quote in loaded.quotes if quote.instrument == "swaption"} == {0.008}
        assert "these analytics of the set-up are not run: xva" in loaded.notes

    @needs_shared
    def test_basis_quotes_take_todays_fixing(self, tmp_path):
        folder = shutil.copytree(SHARED / "cases/setup_2016/Input", tmp_path / "Input", copy_function=shutil.copyfile)
        with (folder / "fixings.txt").open("a") as file:
            file.write("\n2016-02-05 USD-LIBOR-3M 0.006\n")
        found = priced(folder / "ore.xml").pv
        assert found["basis_at_quote"] == pytest.approx(0, abs=10)  # on 100 million
        # ORE 1.8.17's price, within the case's own tolerance. That curve's quotes compound the 3M rate.
        assert found["swap_usd_6m"] == pytest.approx(1_922_299, abs=3200)

    @needs_shared
    @pytest.mark.parametrize("case", ["setup_2016", "setup_cross_currency"])
    def test_ores_own_prices(self, case):
        expected = pd.read_csv(SHARED / "cases" / case / "expected.csv")
        found = price(SHARED / "cases" / case / "job.yaml").pv
        for row in expected.itertuples():
            assert found.sel(model=row.model, trade=row.trade) == pytest.approx(row.value, abs=row.tolerance)


class TestOptions:
    def test_linear_stripping_is_linear_between_terms_and_reprices_the_caps(self, tmp_path):
        flat = {"2Y": 0.006, "5Y": 0.008, "10Y": 0.009}
        stated = {"VolatilityType": "Normal", "Tenors": ",".join(flat), "Strikes": 0.03, "Index": "EUR-EURIBOR-6M"}
        surface = xml("CapFloorVolatilities", fields("CapFloorVolatility", CurveId="CAPS", **stated))
        use = xml("CapFloorVolatilities", xml("CapFloorVolatility", "CapFloorVolatility/EUR/CAPS", key="EUR"))
        lines = "".join(f"{ore.AS_OF} CAPFLOOR/RATE_NVOL/EUR/{term}/6M/0/0/0.030 {x}\n" for term, x in flat.items())
        edits = ("curves", "<YieldCurves>", surface + "<YieldCurves>"), ("today", "<Conf", use + "<Conf")
        market = build_market(load_job(write(tmp_path, *edits, ("market", "\n", "\n" + lines))).markets["EUR"])
        caplets, (projection, discount) = market.caplets("EUR-EURIBOR-6M"), oracle.curves(market, "EUR-EURIBOR-6M")
        assert len(caplets.dates) == 4  # the first term's two ends, and each later one's last
        for term, volatility in flat.items():
            leg = ql.IborLeg(
                [1e6], schedule(6, (17, 12, 2026), (17, 6, 2026 + int(term[:-1]))), ql.Euribor6M(projection)
            )
            fixings = oracle.days(ql.as_floating_rate_coupon(each).fixingDate() for each in leg)

            def value(coupons, volatility):
                cap = ql.Cap(coupons, [0.03])
                cap.setPricingEngine(ql.BachelierCapFloorEngine(discount, ql.makeQuoteHandle(volatility)))
                return cap.NPV()

            stripped = np.interp(fixings, caplets.dates, caplets.table[:, 0])
            found = sum(value([coupon], own) for coupon, own in zip(leg, stripped, strict=True))
            assert found == pytest.approx(value(leg, volatility), abs=0.01)

    def test_a_spread_with_no_correlation_is_normal_with_none_and_a_doubt(self, tmp_path):
        def coupon(name, kind, **terms):
            data = ore.leg(kind, False, fields(f"{kind}LegData", **terms), "1Y", "EUR", "2028-06-17", "1/1")
            return trade(name, data)

        rates = {"Index1": "EUR-CMS-10Y", "Index2": "EUR-CMS-2Y"}
        floored = coupon("floored", "CMSSpread", **rates, Floors=xml("Floor", 0.004))
        found = priced(write(tmp_path, portfolio=xml("Portfolio", floored, coupon("plain", "CMSSpread", **rates))))
        unit = 1e6 * curves_of(write(tmp_path)).discount([day("2028-06-19")])[0]
        put = ql.bachelierBlackFormula(ql.Option.Put, 0.004, found.pv["plain"] / unit, 0.008 * np.sqrt(2), unit)
        assert found.pv["floored"] - found.pv["plain"] == pytest.approx(put, rel=1e-6)
        assert "doubt: the market quotes no correlation" in found.message["floored"]

    def test_a_par_yield_discounts_to_the_first_leg_to_start(self, tmp_path, estr):
        dates = xml("ExerciseDates", xml("ExerciseDate", "2027-09-15"))
        option = fields("OptionData", dates, LongShort="Long", Style="European", Settlement="Cash")
        deep = (option + legs()).replace(">0.02<", ">-0.02<")  # so that it has next to no time value
        found = priced(write(tmp_path, portfolio=xml("Portfolio", trade("a", deep, "Swaption")))).pv["a"]
        floating = ql.IborLeg([1e6], schedule(6), ql.Euribor6M(euribor(estr)))[1:]
        fixed = ql.FixedRateLeg(schedule(12), ql.Thirty360(ql.Thirty360.USA), [1e6], [1.0])[1:]
        rate, start = (
            ql.CashFlows.npv(floating, estr, False) / ql.CashFlows.npv(fixed, estr, False),
            ql.Date(17, 12, 2027),
        )
        annuity = sum(each.amount() / (1 + rate) ** ((each.date() - start) / 365.25) for each in fixed)
        assert found == pytest.approx((rate + 0.02) * annuity * estr.discount(start), rel=3e-4)

    def test_a_non_deliverable_leg_is_worth_the_deliverable_one(self, tmp_path):
        paid = ore.leg(
            "Floating", False, fields("FloatingLegData", Index="EUR-EURIBOR-6M"), "6M", "EUR", "2034-06-17", "A360"
        )
        fixing = fields(
            "Indexing", Index="FX-ECB-EUR-USD", IsInArrears="true", FixingDays=2, FixingCalendar="TARGET,US"
        )
        converted = paid.replace(">EUR<", ">USD<").replace("</LegData>", xml("Indexings", fixing) + "</LegData>")
        run_file = write(tmp_path, portfolio=xml("Portfolio", trade("euros", paid), trade("dollars", converted)))
        found, spot = priced(run_file).pv, day("2026-06-17")
        lag = curves_of(run_file, "USD").projection("USD-IN-EUR").discount(spot) / curves_of(run_file).discount(spot)
        assert found["dollars"] == pytest.approx(found["euros"] * ore.SPOT * lag, rel=2e-5)


class TestWhatCannotBeHonoured:
    @pytest.mark.parametrize(
        ("edit", "named"),
        [
            (("curves", "Tenor Basis Swap", "FittedBond"), "FittedBond"),
            (("curves", "<ProjectionCurvePay>", "<Tension>2</Tension><ProjectionCurvePay>"), "TenorBasis/Tension"),
            (
                ("curves", "<CurveId>EUR3M", "<InterpolationMethod>Svensson</InterpolationMethod><CurveId>EUR3M"),
                "Svensson",
            ),
            (("curves", "Pay>EUR6M", "Pay>EUR9M"), "EUR9M"),
            (("conventions", "<PayIndex>", "<Gearing>2</Gearing><PayIndex>"), "TenorBasisSwap/Gearing"),
            (("conventions", "<Id>BASIS", "<Id>OTHER"), "BASIS"),
            (("market", "6M/3M/EUR/5Y", "6M/3M/EUR/6Y"), "BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/5Y"),
            (("market", "EUR/5Y 0.0012", "EUR/5Y oops"), "oops"),
        ],
    )
    def test_a_curve_fails_its_own_trades_by_name(self, tmp_path, edit, named):
        whole, broken = priced(write(tmp_path / "whole")), priced(write(tmp_path, edit))
        assert broken.status["three"] == "failed"
        assert named in broken.message["three"]
        assert broken.drop("three").equals(whole.drop("three"))

    def test_a_job_can_define_a_failed_curve_itself(self, tmp_path):
        own = {"curves": {"eur3m": {"spread_over": "EUR6M", "spread": "-10bp"}}}
        assert priced(write(tmp_path, ("curves", "Tenor Basis Swap", "FittedBond")), **own).status["three"] == "ok"

    def test_an_optional_quote_may_be_missing(self, tmp_path):
        optional = (
            "curves",
            "<Quote>BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/5Y",
            '<Quote optional="true">BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR/6Y',
        )
        assert priced(write(tmp_path, optional)).status["three"] == "ok"

    def test_an_approximation_is_a_doubt_on_the_trades_that_read_it(self, tmp_path):
        method = "curves", "<CurveId>EUR3M", "<InterpolationMethod>ConvexMonotone</InterpolationMethod><CurveId>EUR3M"
        run_file = write(tmp_path, method, ("engines", "Bootstrap", "BestFit"))
        messages = price({"ore": run_file, "risk": []}).message
        doubted = {name: " ".join(messages.sel(trade=name).values) for name in messages.trade.values}
        assert [name for name, said in doubted.items() if "ConvexMonotone" in said] == ["three"]
        assert [name for name, said in doubted.items() if "BestFit" in said] == ["bermudan"]

    def test_a_surface_fails_only_the_options(self, tmp_path):
        results = price({"ore": write(tmp_path, ("curves", ">Normal<", ">Student<")), "risk": []})
        assert "Student" in results.message.sel(trade="bermudan", model="hull_white").item()
        assert (results.status.sel(model="market", trade=["six", "three", "dollars"]) == "ok").all()

    def test_an_unknown_parameter_of_the_run_is_a_doubt(self, tmp_path):
        odd = "ore", "</Setup>", xml("Parameter", "x", name="curveConfigOverride") + "</Setup>"
        assert "doubt: the run file's curveConfigOverride" in priced(write(tmp_path, odd)).message["six"]

    @pytest.mark.parametrize(
        ("edit", "cause"),
        [
            (("ore", "curves.xml", "absent.xml"), "cannot read"),
            (("ore", "curves.xml", "conventions.xml"), "root is CurveConfiguration"),
            (("ore", ore.AS_OF, "soon"), "asofDate"),
            (("today", "<TodaysMarket>", '<!DOCTYPE a [<!ENTITY b "c">]><TodaysMarket>'), "DOCTYPE"),
            (("conventions", "<OIS>", "<a>" * 99 + "</a>" * 99 + "<OIS>"), "over the limit"),
        ],
    )
    def test_a_bad_file_stops_the_job(self, tmp_path, edit, cause):
        with pytest.raises(InputError, match=cause):
            load_job(write(tmp_path, edit))

    @pytest.mark.parametrize("seed", range(4))
    def test_a_damaged_set_up_loads_or_is_refused(self, tmp_path, seed):
        draws, texts = random.Random(seed), {name: text for name, text in ore.files().items() if name.endswith("xml")}
        del texts["portfolio.xml"]
        words = [word for text in texts.values() for word in re.findall(r'(?<=>)[^<>\n]+(?=<)|(?<==")[^"]+', text)]
        odd = ["", "-1", "1e999", "0D", "999Y", "*", "é", "a b", "../", "nan", "0", "XXX", "EUR-IN-USD", "{", "["]
        for _ in range(15):
            name = draws.choices(list(texts), [len(text) for text in texts.values()])[0]
            text = texts[name]
            for _ in range(draws.randint(1, 3)):
                spot = draws.choice(list(re.finditer(r'(?<=>)[^<>\n]+(?=<)|(?<==")[^"]+|<(\w+)>[^<]*</\1>', text)))
                new = draws.choice(["", spot[0] * 2]) if spot[1] else draws.choice(draws.choice([words, odd]))
                text = text[: spot.start()] + new + text[spot.end() :]
            try:
                loaded = load_job(write(tmp_path, **{name.partition(".")[0]: text}))
            except InputError as error:
                assert not name.startswith(("curves", "conventions")), f"{error}\n{text}"  # noqa: PT017
            else:
                assert len(loaded.trades) == 4


class TestCopies:
    @pytest.mark.parametrize("out", ["native", "native.yaml"])
    def test_a_converted_job_has_the_same_prices_and_needs_no_file_of_ores(self, tmp_path, out):
        run_file = write(tmp_path / "ore")
        expected = price({"ore": run_file, "risk": []})
        convert([run_file], tmp_path / out)
        shutil.rmtree(tmp_path / "ore")
        job = tmp_path / out / "job.yaml" if out == "native" else tmp_path / out
        job.write_text(
            yaml.safe_dump(yaml.safe_load(job.read_text()) | {"risk": [], "models": ["market", "hull_white"]})
        )
        assert np.isfinite(expected.pv).sum() == 4
        np.testing.assert_array_equal(price(job).pv, expected.pv)
        with pytest.raises(InputError, match="exists"):
            convert([run_file], tmp_path / out)

    def test_a_store_lists_the_files_and_rebuilds_the_job(self, tmp_path):
        run_file, store = write(tmp_path), tmp_path / "results.zarr"
        results = riskbatch.run({"ore": run_file, "models": "market", "risk": []}, out=store, workers=1)
        assert {file.name for file in load_job(run_file).files} == set(ore.files())
        shutil.rmtree(tmp_path / "Input")
        again = price_in_process(stored_job(Location.of(store)), 0).cells["pv"]
        np.testing.assert_array_equal(again, results.pv.isel(scenario=0))
