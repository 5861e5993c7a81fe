"""The parameters of ORE's pricing engines that have a meaning here become the settings of models."""

import re
from collections.abc import Callable, Mapping
from typing import NamedTuple

from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Caveats, Keys
from riskbatch.readers.ore.setup.files import NOT_HONOURED, parameters
from riskbatch.readers.translation import number

# By ORE's product: the trades that it prices, and its models that agree with ours.
_PRODUCTS = {
    "BermudanSwaption": ("bermudans", ("LGM",)),
    "BermudanSwaption_NonStandard": ("uneven_rights", ("LGM",)),
    "AmericanSwaption": ("americans", ("LGM",)),
    "AmericanSwaption_NonStandard": ("uneven_rights", ("LGM",)),
    "EuropeanSwaption": ("europeans", ("BlackBachelier",)),
    "CMS": ("swap_rates", ("LinearTSR",)),
    "DurationAdjustedCMS": ("swap_rates", ("LinearTSR",)),
    "CMSSpread": ("spread_options", ("BrigoMercurio",)),
    "CapFlooredIborLeg": ("caps", ("BlackOrBachelier",)),
    "CapFlooredOvernightIndexedCouponLeg": ("caps", ("BlackOrBachelier",)),
    "CapFlooredAverageONIndexedCouponLeg": ("caps", ("BlackOrBachelier",)),
}
_AS_ORES_PRICERS = {"spread_rates": "normal", "timing_adjustment": "at_the_money", "unquoted_correlation": 0}
_STRIKES = {"CoterminalATM": "at_the_money", "CoterminalDealStrike": "trade"}
_READ = "Calibration", "CalibrationStrategy", "Reversion", "ReversionType", "MeanReversion"
# These set a method's accuracy, its first guess or its reports, or count only beside a value that is a doubt itself.
_IDLE = re.compile(
    r"Volatility(Type|Times)?|ShiftHorizon|Tolerance|[ns][xy]|Scheme|StateGridPoints|(Exercise)?TimeStepsPerYear"
    r"|MesherEpsilon|IntegrationPoints|SensitivityTemplate|Probabilities|BucketTimes\w*|Compute\w+|Correlation"
    r"|(Training|Pricing|Regression|CashflowGeneration)\.\w+|BrownianBridgeOrdering|SobolDirectionIntegers|MinObsDate"
    r"|RegressionOnExerciseOnly|RegressorModel|VegaRatio|PriceThreshold|B[sS]StdDevs?|(Lower|Upper)RateBoundLogNormal"
)


def _keeps_each_date(grid: str) -> bool:
    """ORE calibrates to one exercise date in each step of this grid, such as 400,3M."""
    count, _, step = grid.partition(",")
    years = Tenor.parse(step.strip()).years
    return years <= 0.25 and number(count) * years >= 50


_AGREES: dict[str, Callable[[str], bool]] = {
    "ReferenceCalibrationGrid": _keeps_each_date,
    "FloatSpreadMapping": lambda text: text.lower() == "prorata",
    "Policy": lambda text: text == "RateBound",
    "LowerRateBoundNormal": lambda text: number(text) <= -0.25,
    "UpperRateBoundNormal": lambda text: number(text) >= 0.5,
    "TimingAdjustment": lambda text: text == "Black76",
    "ZeroVolatility": lambda text: not words.flag(text),
}


def _is_honoured(key: str, text: str) -> bool:
    name = key.partition("_")[0]  # what follows is a currency or an index
    try:
        return _AGREES[name](text) if name in _AGREES else name in _READ or bool(_IDLE.fullmatch(name))
    except NOT_HONOURED:
        return False


class _Product(NamedTuple):
    name: str
    trades: str
    given: Mapping[str, str]

    def doubt(self, caveats: Caveats, what: str, currency: str = "") -> None:
        caveats.doubt(self.trades, f"{what[:80]}, of ORE's {self.name} engine, is not applied", currency)


def _reversion(products: list[_Product], name: str, caveats: Caveats) -> Keys:
    """Return the first mean reversion that is stated, and doubt the trades that ORE gives another."""
    stated = [
        (product, key, text)
        for product in products
        for key, text in sorted(product.given.items())
        if key.partition("_")[0] == name
    ]
    chosen = None
    for product, key, text in stated:
        try:
            value: float | None = number(text)
        except NOT_HONOURED:
            value = None
        if chosen is None and value is not None and -0.1 <= value <= 2:
            chosen = value
        if value is None or value != chosen:
            code = key.partition("_")[2][:3]
            product.doubt(caveats, f"the {key} of {text}", code if code.isalpha() and len(code) == 3 else "")
    return {} if chosen is None else {"mean_reversion": chosen}


def _hull_white(products: list[_Product], caveats: Caveats) -> Keys:
    strikes = [_STRIKES.get(product.given.get("CalibrationStrategy", "")) for product in products]
    chosen = strikes[0] if strikes else None
    for product, strike in zip(products, strikes, strict=True):
        usual = {"Calibration": "Bootstrap", "ReversionType": "HullWhite"}
        odd = [key for key, value in usual.items() if product.given.get(key, value) != value]
        if (product.name, strike, strikes[0]) == ("BermudanSwaption_NonStandard", "at_the_money", "trade"):
            chosen = "at_the_money_if_amortising"
            caveats.doubt(product.trades, "it is calibrated at the money, as in ORE, only if it amortises by over half")
        elif strike is None or strike != strikes[0]:
            odd.append("CalibrationStrategy")
        for key in odd:
            product.doubt(caveats, f"the {key} {product.given.get(key)}")
    keys = _reversion(products, "Reversion", caveats)
    return keys | ({"calibration_strike": chosen} if chosen else {})


def model_defaults(root: Element, caveats: Caveats) -> dict[str, Keys]:
    """Return settings by type of model."""
    elements, products = {each.attributes.get("type", ""): each for each in root.all("Product")}, []
    for name, (trades, models) in _PRODUCTS.items():
        if (element := elements.get(name)) is None:
            continue
        given = parameters(element.within("ModelParameters")) | parameters(element.within("EngineParameters"))
        products.append(product := _Product(name, trades, given))
        if (model := element.get("Model", str)) not in models:
            product.doubt(caveats, f"the Model {model}")
        for key, text in given.items():
            if not _is_honoured(key, text):
                product.doubt(caveats, f"the {key} {text}")
    with_rights = [each for each in products if each.trades in ("bermudans", "americans", "uneven_rights")]
    on_swap_rates = [each for each in products if each.trades == "swap_rates"]
    return {
        "hull_white": _hull_white(with_rights, caveats),
        "market": _reversion(on_swap_rates, "MeanReversion", caveats) | _AS_ORES_PRICERS,
    }
