"""What changes ORE's price and not ours is a doubt, on just the trades that it is about."""

import ore_set_up as ore
import pytest
from ore_set_up import curve, fields, legs, trade, write, xml
from support import price

from riskbatch.errors import InputError
from riskbatch.files.yaml_file import Document
from riskbatch.job.load import load_job
from riskbatch.job.ore import with_set_up


def doubted(run_file, words):
    messages = price({"ore": run_file, "risk": []}).message
    return [name for name in messages.trade.values if words in " ".join(messages.sel(trade=name).values)]


def caveats(run_file):
    """Each caveat's kind and reason, less the one that every set-up has."""
    keys = with_set_up(Document("job", {"ore": run_file}), run_file.parent).document.content
    return [(x["of"], x.get("doubt") or x["fails"]) for x in keys["caveats"] if x["of"] != "expiring"]


def assert_only(run_file, of, words):
    assert [(kind, words in why) for kind, why in caveats(run_file)] == [(of, True)] * bool(of)


@pytest.mark.parametrize(
    ("product", "name", "text", "of"),
    [
        ("BermudanSwaption", "ReferenceCalibrationGrid", "1,10Y", "bermudans"),
        ("BermudanSwaption", "ReferenceCalibrationGrid", "8,3M", "bermudans"),
        ("BermudanSwaption", "ReferenceCalibrationGrid", "400,3M", None),
        ("BermudanSwaption", "FloatSpreadMapping", "simple", "bermudans"),
        ("BermudanSwaption", "Unheard", "1", "bermudans"),
        ("BermudanSwaption", "Volatility_EUR", "0.01", None),
        ("CMS", "LowerRateBoundNormal", "0", "swap_rates"),
        ("CMS", "UpperRateBoundNormal", "0.05", "swap_rates"),
        ("CMS", "UpperRateBoundNormal", "2.0", None),
        ("CMS", "Policy", "VegaRatio", "swap_rates"),
        ("CapFlooredIborLeg", "TimingAdjustment", "BivariateLognormal", "caps"),
    ],
)
def test_an_engines_parameter_is_known_or_a_doubt(tmp_path, product, name, text, of):
    model = {"BermudanSwaption": "LGM", "CMS": "LinearTSR", "CapFlooredIborLeg": "BlackOrBachelier"}[product]
    usual = {"CalibrationStrategy": "CoterminalATM"} if model == "LGM" else {}
    stated = ore.parameters("ModelParameters", **usual, **{name: text})
    engines = xml("PricingEngines", xml("Product", xml("Model", model), stated, type=product))
    assert_only(write(tmp_path, engines=engines), of, name)


def with_caps(folder, **more):
    stated = {"VolatilityType": "Normal", "Tenors": "1Y,2Y,4Y", "Strikes": "0.02,0.03", "Index": "EUR-EURIBOR-6M"}
    surface = xml("CapFloorVolatilities", fields("CapFloorVolatility", CurveId="CAPS", **stated | more))
    use = xml("CapFloorVolatilities", xml("CapFloorVolatility", "CapFloorVolatility/EUR/CAPS", key="EUR"))
    return write(folder, ("curves", "<YieldCurves>", surface + "<YieldCurves>"), ("today", "<Conf", use + "<Conf"))


@pytest.mark.parametrize(
    ("stated", "named"),
    [
        ({"TimeInterpolation": "LinearFlat", "OutputVolatilityType": "Normal", "FlatFirstPeriod": "true"}, ""),
        ({"Tenors": "1Y,5Y,20Y", "InterpolateOn": "OptionletVolatilities"}, ""),
        ({"Tenors": "1Y,5Y,20Y"}, "InterpolateOn"),
        ({"Strikes": "0.005,0.03"}, "InterpolateOn"),
        ({"TimeInterpolation": "Linear"}, "TimeInterpolation"),
        ({"StrikeInterpolation": "Linear"}, "StrikeInterpolation"),
        ({"FlatFirstPeriod": "false"}, "FlatFirstPeriod"),
        ({"OutputVolatilityType": "Lognormal"}, "OutputVolatilityType"),
    ],
)
def test_a_cap_surface_that_ore_fills_in_otherwise_is_a_doubt(tmp_path, stated, named):
    assert_only(with_caps(tmp_path, **stated), named and "cap", named)


def test_swaption_quotes_that_ore_converts_are_a_doubt(tmp_path):
    edit = "curves", "<Dimension>", xml("OutputVolatilityType", "Lognormal") + "<Dimension>"
    assert doubted(write(tmp_path, edit), "OutputVolatilityType") == ["bermudan"]


def test_a_swap_rate_on_lognormal_quotes_is_a_doubt(tmp_path):
    assert_only(write(tmp_path, ("curves", ">Normal<", ">Lognormal<")), "swap_rates", "far tail")


def test_flat_forwards_are_a_doubt_since_ores_miss_their_quotes(tmp_path):
    stated = xml("InterpolationVariable", "Forward") + xml("InterpolationMethod", "BackwardFlat")
    assert doubted(write(tmp_path, ("curves", "<CurveId>EUR3M", stated + "<CurveId>EUR3M")), "BackwardFlat") == [
        "three"
    ]


def test_a_swap_quote_that_starts_late_is_a_doubt(tmp_path):
    assert_only(write(tmp_path, ("curves", "EUR/2D/6M/10Y", "EUR/1Y/6M/10Y")), "curve", "EUR/1Y/6M/10Y starts")


def test_a_basis_swaps_fixing_days_are_a_doubt(tmp_path):
    terms = {"SettlementDays": 2, "SettlementCalendar": "US", "RollConvention": "MF", "FlatFixingDays": 5}
    stated = fields("CrossCurrencyBasis", Id="X", FlatIndex="USD-SOFR", SpreadIndex="EUR-ESTER", **terms)
    keys = "Cross Currency Basis Swap", "X", "CC_BASIS_SWAP/BASIS_SPREAD/USD/1D/EUR/1D", ["20Y"], "CrossCurrency"
    basis = "curves", "</CrossCurrency>", "</CrossCurrency>" + ore.segment(*keys, DiscountCurve="EUR1D")
    assert_only(write(tmp_path, basis, ("conventions", "<OIS>", stated + "<OIS>")), "curve", "FlatFixingDays")


def test_a_swap_rate_with_its_own_discounting_is_a_doubt(tmp_path):
    own = xml("SwapIndex", xml("Discounting", "FUNDING"), name="EUR-CMS-2Y")
    stated = "conventions", "<OIS>", fields("SwapIndex", Id="EUR-CMS-2Y", Conventions="SWAP") + "<OIS>"
    assert_only(write(tmp_path, stated, ("today", "<SwapIndex ", own + "<SwapIndex ")), "swap_rates", "FUNDING")


def test_a_discount_curve_on_360_days_is_a_doubt_on_bermudans(tmp_path):
    edit = "curves", "<CurveId>EUR1D", xml("YieldCurveDayCounter", "A360") + "<CurveId>EUR1D"
    assert doubted(write(tmp_path, edit), "YieldCurveDayCounter") == ["bermudan"]


def test_an_envelopes_field_that_ore_takes_otherwise_is_a_doubt(tmp_path):
    floating = legs()[legs().rindex("<LegData>") :]
    capped = xml("LongShort", "Long") + floating + xml("Caps", xml("Cap", 0.03))
    funded, chosen = (fields("AdditionalFields", **{x: "FUNDING"}) for x in ("discount_curve", "pricing_product_type"))
    book = trade("cap", capped, "CapFloor", funded), trade("swap", legs(), envelope=funded)
    book += (ore.bermudan().replace("</Envelope>", chosen + "</Envelope>"),)
    trades = load_job(write(tmp_path, portfolio=xml("Portfolio", *book))).trades
    said = {each.id: str(each.doubts) for each in trades}
    assert [name for name in said if "discount_curve" in said[name]] == ["cap"]
    assert [name for name in said if "pricing_product_type" in said[name]] == ["bermudan"]


@pytest.mark.parametrize(("count", "fails"), [(3, False), (40, True)])
def test_curves_that_are_nested_without_end_fail_by_name(tmp_path, count, fails):
    names = [f"C{n}" for n in range(count)] + ["EUR1D", "EUR6M"]
    means = (
        curve(name, fields("WeightedAverage", Type="Weighted Average", Weight1=0.5, Weight2=0.5, **parts))
        for n, name in enumerate(names[:-2])
        for parts in [{"ReferenceCurve1": names[n + 1], "ReferenceCurve2": names[n + 2]}]
    )
    edits = ("curves", "</YieldCurves>", "".join(means) + "</YieldCurves>"), ("today", "EUR/EUR3M", "EUR/C0")
    assert doubted(write(tmp_path, *edits), "made from over 50 curves") == ["three"] * fails


def test_files_beside_the_run_file_do_not_stand_in_for_an_input_path_that_lacks_one(tmp_path):
    own = write(tmp_path / "today").parent
    (own / "curves.xml").unlink()
    with pytest.raises(InputError, match=r"curves\.xml"):
        load_job(write(tmp_path / "yesterday", ("ore", ">Input<", f">{own}<")))


def test_a_set_up_that_has_been_moved_is_read_with_a_note(tmp_path):
    assert any("inputPath Gone" in note for note in load_job(write(tmp_path, ("ore", ">Input<", ">Gone<"))).notes)


def test_too_many_curves_stop_the_job(tmp_path):
    named = "".join(xml("YieldCurve", f"Yield/EUR/C{n}", name=f"C{n}") for n in range(1000))
    with pytest.raises(InputError, match="yield curves are over the limit"):
        load_job(write(tmp_path, ("today", "<YieldCurve ", named + "<YieldCurve ")))
