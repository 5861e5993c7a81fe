"""A small ORE set-up in euros and dollars, written for the tests."""

AS_OF = "2026-06-15"
OIS = {"1Y": 0.020, "2Y": 0.021, "5Y": 0.023, "10Y": 0.025, "20Y": 0.026}
SWAPS = {"2Y": 0.024, "5Y": 0.026, "10Y": 0.028, "20Y": 0.029}
BASIS = {"2Y": 0.0010, "5Y": 0.0012, "10Y": 0.0009}
SOFR = {"1Y": 0.040, "5Y": 0.038, "10Y": 0.039}
POINTS = {"6M": 110.0, "1Y": 215.0, "5Y": 850.0, "10Y": 1600.0}
DEPOSIT, SPOT = 0.0225, 1.1


def xml(tag, *children, **attributes):
    stated = "".join(f' {name}="{value}"' for name, value in attributes.items())
    return f"<{tag}{stated}>{''.join(map(str, children))}</{tag}>\n"


def fields(tag, *children, **values):
    return xml(tag, *(xml(name, value) for name, value in values.items()), *children)


def parameters(tag, attributes=None, **values):
    return xml(tag, *(xml("Parameter", value, name=name) for name, value in values.items()), **attributes or {})


def segment(kind, conventions, stem, terms, tag="Simple", **more):
    quotes = xml("Quotes", *(xml("Quote", f"{stem}/{term}") for term in terms))
    return fields(tag, quotes, Type=kind, Conventions=conventions, **more)


def curve(name, *segments, currency="EUR", **more):
    return fields("YieldCurve", xml("Segments", *segments), CurveId=name, Currency=currency, **more)


def leg(kind, is_paid, data, tenor, currency, end, day_count, start="2027-06-17"):
    rules = fields("Rules", StartDate=start, EndDate=end, Tenor=tenor, Calendar="TARGET", Convention="MF")
    parts = xml("Notionals", xml("Notional", 1e6)), xml("ScheduleData", rules), data
    terms = {"Currency": currency, "DayCounter": day_count, "PaymentConvention": "MF"}
    return fields("LegData", *parts, LegType=kind, Payer=str(is_paid).lower(), **terms)


def legs(index="EUR-EURIBOR-6M", tenor="6M", end="2034-06-17", **floating):
    fixed = xml("FixedLegData", xml("Rates", xml("Rate", 0.02)))
    rate, currency = fields("FloatingLegData", Index=index, **floating), index[:3]
    return leg("Fixed", True, fixed, "1Y", currency, end, "30/360") + leg(
        "Floating", False, rate, tenor, currency, end, "A360"
    )


def trade(name, data, kind="Swap", envelope=""):
    envelope = fields("Envelope", envelope, NettingSetId="A")
    return xml("Trade", xml("TradeType", kind), envelope, xml(f"{kind}Data", data), id=name)


def bermudan():
    dates = xml("ExerciseDates", *(xml("ExerciseDate", f"{year}-06-14") for year in (2027, 2029, 2031)))
    option = fields("OptionData", dates, LongShort="Long", Style="Bermudan", Settlement="Physical")
    return trade("bermudan", option + legs(), "Swaption")


def _market():
    keys = {"MM/RATE/EUR/2D/6M": DEPOSIT, "FX/RATE/EUR/USD": SPOT, "IR_SWAP/RATE/EUR/2D/6M/7Y": 0.09}
    for stem, values in {
        "IR_SWAP/RATE/EUR/2D/1D": OIS,
        "IR_SWAP/RATE/EUR/2D/6M": SWAPS,
        "BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR": BASIS,
        "IR_SWAP/RATE/USD/2D/1D": SOFR,
        "FXFWD/RATE/EUR/USD": POINTS,
    }.items():
        keys |= {f"{stem}/{term}": value for term, value in values.items()}
    for expiry in ("1Y", "5Y", "7Y"):
        keys |= {f"SWAPTION/RATE_NVOL/EUR/{expiry}/{term}/ATM": 0.02 if expiry == "7Y" else 0.008 for term in SWAPS}
    return "".join(f"{AS_OF} {key} {value}\n" for key, value in keys.items())


def _conventions():
    overnight = {"SpotLag": 2, "FixedDayCounter": "A360", "PaymentLag": 1, "FixedConvention": "MF"}
    fixed = {"FixedCalendar": "TARGET", "FixedFrequency": "Semiannual", "FixedConvention": "MF"}
    pair = {"SourceCurrency": "EUR", "TargetCurrency": "USD", "AdvanceCalendar": "TARGET,US"}
    return xml(
        "Conventions",
        fields("Deposit", Id="DEPOSIT", IndexBased="true", Index="EUR-EURIBOR"),
        fields("OIS", Id="OIS", Index="EUR-ESTER", **overnight),
        fields("OIS", Id="SOFR", Index="USD-SOFR", **overnight),
        fields("Swap", Id="SWAP", FixedDayCounter="A365", Index="EUR-EURIBOR-6M", **fixed),
        fields("TenorBasisSwap", Id="BASIS", PayIndex="EUR-EURIBOR-6M", ReceiveIndex="EUR-EURIBOR-3M"),
        fields("SwapIndex", Id="EUR-CMS-30Y", Conventions="SWAP"),
        fields("FX", Id="FX", SpotDays=2, PointsFactor=10000, Convention="MF", **pair),
    )


def _curves():
    deposit = segment("Deposit", "DEPOSIT", "MM/RATE/EUR/2D", ["6M"])
    basis = "Tenor Basis Swap", "BASIS", "BASIS_SWAP/BASIS_SPREAD/6M/3M/EUR", BASIS, "TenorBasis"
    forwards = "FX Forward", "FX", "FXFWD/RATE/EUR/USD", POINTS, "CrossCurrency"
    surface = {"Dimension": "ATM", "VolatilityType": "Normal", "OptionTenors": "12M,5Y", "SwapTenors": ",".join(SWAPS)}
    curves = (
        curve("EUR1D", segment("OIS", "OIS", "IR_SWAP/RATE/EUR/2D/1D", OIS)),
        curve("EUR6M", deposit, segment("Swap", "SWAP", "IR_SWAP/RATE/EUR/2D/6M", SWAPS), DiscountCurve="EUR1D"),
        curve("EUR3M", segment(*basis, ProjectionCurvePay="EUR6M"), DiscountCurve="EUR1D"),
        curve("USD1D", segment("OIS", "SOFR", "IR_SWAP/RATE/USD/2D/1D", SOFR), currency="USD"),
        curve("USD-IN-EUR", segment(*forwards, DiscountCurve="EUR1D", SpotRate="FX/RATE/EUR/USD"), currency="USD"),
    )
    volatilities = fields("SwaptionVolatility", CurveId="EUR", SwapIndexBase="EUR-CMS-30Y", **surface)
    return xml("CurveConfiguration", xml("YieldCurves", *curves), xml("SwaptionVolatilities", volatilities))


def _todays_market():
    def discounting(name, dollars):
        curves = {"EUR": "Yield/EUR/EUR1D", "USD": f"Yield/USD/{dollars}"}
        return xml("DiscountingCurves", *(xml("DiscountingCurve", x, currency=n) for n, x in curves.items()), id=name)

    indices = {"EUR-ESTER": "EUR1D", "EUR-EURIBOR-6M": "EUR6M", "EUR-EURIBOR-3M": "EUR3M", "USD-SOFR": "USD1D"}
    forwarding = (xml("Index", f"Yield/{name[:3]}/{own}", name=name) for name, own in indices.items())
    volatilities = xml("SwaptionVolatility", "SwaptionVolatility/EUR/EUR", key="EUR")
    return xml(
        "TodaysMarket",
        xml("Configuration", xml("DiscountingCurvesId", "in_euros"), id="euros"),
        discounting("default", "USD1D"),
        discounting("in_euros", "USD-IN-EUR"),
        xml("YieldCurves", xml("YieldCurve", "Yield/EUR/EUR6M", name="FUNDING"), id="default"),
        xml("IndexForwardingCurves", *forwarding, id="default"),
        xml("SwapIndexCurves", xml("SwapIndex", xml("Discounting", "EUR-ESTER"), name="EUR-CMS-30Y"), id="default"),
        xml("SwaptionVolatilities", volatilities, id="default"),
    )


def files():
    """The set-up's files by name. Its trades are three swaps and a Bermudan."""
    model = parameters("ModelParameters", Calibration="Bootstrap", CalibrationStrategy="CoterminalATM", Reversion=0.07)
    csa = fields("NettingSet", fields("CSADetails", Index="USD-SOFR"), NettingSetId="A", ActiveCSAFlag="true")
    named = {
        "marketDataFile": ("market.txt", _market()),
        "fixingDataFile": ("fixings.txt", "2026-06-12 EUR-EURIBOR-6M 0.0225\n"),
        "conventionsFile": ("conventions.xml", _conventions()),
        "curveConfigFile": ("curves.xml", _curves()),
        "marketConfigFile": ("today.xml", _todays_market()),
        "pricingEnginesFile": (
            "engines.xml",
            xml("PricingEngines", xml("Product", xml("Model", "LGM"), model, type="BermudanSwaption")),
        ),
        "calendarAdjustment": (
            "calendars.xml",
            xml("CalendarAdjustments", xml("Calendar", fields("AdditionalHolidays", Date="2030-03-04"), name="JPY")),
        ),
        "iborFallbackConfig": ("fallbacks.xml", fallbacks("2099-01-01")),
    }
    book = trade("six", legs()), trade("three", legs("EUR-EURIBOR-3M", "3M")), trade("dollars", legs("USD-SOFR", "1Y"))
    named["portfolioFile"] = "portfolio.xml", xml("Portfolio", *book, bermudan())
    setup = parameters("Setup", asofDate=AS_OF, inputPath="Input", **{key: x for key, (x, _) in named.items()})
    analytics = (
        parameters("Analytic", {"type": "npv"}, active="Y", baseCurrency="EUR"),
        parameters("Analytic", {"type": "xva"}, active="Y", csaFile="netting.xml"),
    )
    run = xml("ORE", setup, parameters("Markets", pricing="euros"), xml("Analytics", *analytics))
    return dict(named.values()) | {"ore.xml": run, "netting.xml": xml("NettingSetDefinitions", csa)}


def fallbacks(date):
    terms = fields("Fallback", IborIndex="EUR-EURIBOR-3M", RfrIndex="EUR-ESTER", Spread=0.002, SwitchDate=date)
    return xml("IborFallbackConfig", fields("GlobalSettings", EnableIborFallbacks="true"), xml("Fallbacks", terms))


def write(folder, *edits, **replaced):
    """Writes the set-up, and returns its run file. An edit is a file's stem, a text in it, and what takes its place."""
    texts = {name: replaced.get(name.partition(".")[0], text) for name, text in files().items()}
    for stem, old, new in edits:
        name = next(name for name in texts if name.startswith(stem))
        assert old in texts[name], old
        texts[name] = texts[name].replace(old, new, 1)
    (folder / "Input").mkdir(parents=True, exist_ok=True)
    for name, text in texts.items():
        (folder / "Input" / name).write_text(text, "utf-8")
    return folder / "Input/ore.xml"
