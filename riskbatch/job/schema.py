"""These classes define the job file's keys."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PlainSerializer, PlainValidator, model_validator

from riskbatch import limits
from riskbatch.errors import Problem, suggestion
from riskbatch.files import cells
from riskbatch.files.sources import is_source
from riskbatch.job.caveats import Caveat
from riskbatch.job.curves import CurveKeys
from riskbatch.job.fx import fx_index_name, pair_name
from riskbatch.market.conventions.calendars import CalendarChanges, Calendars, Roll, calendar
from riskbatch.market.conventions.currency_pairs import CurrencyPairs
from riskbatch.market.conventions.dates import DayCount, Tenor, iso
from riskbatch.market.conventions.indices import BasisStyle, FuturesStart, Index, canonical_name
from riskbatch.market.curves.futures import FuturesConvexity
from riskbatch.market.curves.interpolation import Interpolation
from riskbatch.market.curves.settings import PERIOD_ENDS, CurveSettings
from riskbatch.market.fixings import Fixings
from riskbatch.models.registry import model_types
from riskbatch.models.units import Rate, Section, TenorSetting
from riskbatch.pricing.paths.sampling import Sampling
from riskbatch.products.formulas.formula import definitions_of
from riskbatch.readers import terms
from riskbatch.readers.context import FileSettings, QuoteChoices, Reading
from riskbatch.readers.ore.listed_surfaces import ListedSurface
from riskbatch.scenarios.bumps import BumpSizes, ParameterRanges, Risk, default_bump_sizes


def _as_list(value: Any) -> Any:
    return [] if value is None else value if isinstance(value, list | tuple) else [value]


def _source(value: Any) -> Any:
    if not is_source(value):
        raise ValueError("expected a file's path or a DataFrame")
    return value


def _currency(value: Any) -> str:
    if not (isinstance(value, str) and len(value) == 3 and value.isalpha()):
        raise ValueError(f"'{value}' is not a three-letter currency code")
    return value.upper()


def _one_calendar(written: Any) -> str:
    if "+" in (name := calendar(str(written)).name):
        raise ValueError(f"{name} is joined from others; change one of those")
    return name


def _with_turn_dates(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    try:
        days = [when if when in PERIOD_ENDS else iso(cells.Spelling().date(when)) for when in given]
    except ValueError as error:
        raise ValueError(f"{error}, or name one of {', '.join(PERIOD_ENDS)}") from None
    _check_each_once(days)
    return dict(zip(days, given.values(), strict=True))


def _check_each_once(keys: list[str]) -> None:
    if twice := [key for key, count in Counter(keys).items() if count > 1]:
        raise ValueError(f"{twice[0]} is given twice")


def _once_by(spelt: Callable[[str], str]) -> BeforeValidator:
    """Refuse two spellings of one key, since only the last would count."""

    def checked(given: Any) -> Any:
        _check_each_once([spelt(str(key)) for key in given] if isinstance(given, Mapping) else [])
        return given

    return BeforeValidator(checked)


def _parsed(parse: Callable[[Any], Any]) -> BeforeValidator:
    return BeforeValidator(parse)


Sources = Annotated[list[Annotated[Any, PlainValidator(_source)]], _parsed(_as_list)]
Currency = Annotated[str, _parsed(_currency)]
Date = Annotated[int, _parsed(cells.Spelling().date), PlainSerializer(iso)]
CalendarName = Annotated[str, _parsed(lambda name: calendar(str(name)).name)]
DayCountName = Annotated[DayCount, _parsed(terms.day_count)]
TurnSize = Annotated[Rate, Field(ge=-0.25, le=0.25)]
Lag = Annotated[int, Field(ge=0, le=30)]


class CalendarSettings(Section):
    holidays: list[Date] = []
    business_days: list[Date] = []
    known_until: Date | None = None

    @model_validator(mode="after")
    def _no_day_is_both(self) -> "CalendarSettings":
        if both := set(self.holidays) & set(self.business_days):
            raise ValueError(f"{iso(min(both))} is among both the holidays and the business_days")
        return self


class ShortSwapSettings(Section):
    up_to: TenorSetting
    frequency: TenorSetting | None = None
    fixed_frequency: TenorSetting | None = None

    @model_validator(mode="after")
    def _has_a_frequency(self) -> "ShortSwapSettings":
        if self.frequency is None and self.fixed_frequency is None:
            raise ValueError("give frequency or fixed_frequency")
        return self


class IndexConventions(Section):
    """Anything left out keeps a built-in index's convention, or the default."""

    currency: Currency | None = None
    tenor: TenorSetting | None = None
    day_count: DayCountName | None = None
    calendar: CalendarName | None = None
    fixing_calendar: CalendarName | None = None
    option_calendar: CalendarName | None = None
    holidays: list[Date] | None = None
    fixing_days: Lag | None = None
    spot_days: Lag | None = None
    roll: Annotated[Roll, _parsed(terms.roll)] | None = None
    end_of_month: bool | None = None
    index_end_of_month: bool | None = None
    frequency: TenorSetting | None = None
    cap_frequency: TenorSetting | None = None
    fixed_frequency: TenorSetting | None = None
    fixed_day_count: DayCountName | None = None
    payment_lag: Lag | None = None
    basis_style: BasisStyle | None = None
    short_swaps: ShortSwapSettings | None = None
    futures_start: FuturesStart | None = None


ALL_FALLBACKS = "all"


def _switch(given: Any) -> Any:
    """Return the keys that `on` or `off` stands for, and anything else as it is."""
    word = str(given).lower() if isinstance(given, str | bool) else None
    if word not in (None, "on", "true", "off", "false"):
        raise ValueError("expected on, off, or keys and values")
    return given if word is None else {"enabled": word in ("on", "true")}


class FallbackTerms(Section):
    """Anything left out keeps the shipped fallback's term."""

    index: str | None = None
    spread: Rate | None = Field(None, ge=-0.03, le=0.03)
    date: Date | None = None  # of the first fixing that falls back
    enabled: bool = True


def _by_index(given: Any) -> Any:
    if isinstance(given, str | bool):
        return {ALL_FALLBACKS: _switch(given)}
    terms = given.get(ALL_FALLBACKS) if isinstance(given, Mapping) else None
    if isinstance(terms, Mapping) and any(value is not None for key, value in terms.items() if key != "enabled"):
        raise ValueError(f"{ALL_FALLBACKS} can only be on or off")
    return given


class PairSettings(Section):
    spot_days: Lag | None = None
    calendar: CalendarName | None = None


class FxSettings(Section):
    curves: Annotated[dict[Currency, str], _once_by(str.upper)] = {}
    pairs: Annotated[
        dict[Annotated[str, _parsed(pair_name)], PairSettings],
        _once_by(lambda name: " and ".join(sorted([pair_name(name)[:3], pair_name(name)[3:]]))),
    ] = {}
    indices: Annotated[dict[Annotated[str, _parsed(fx_index_name)], PairSettings], _once_by(str.upper)] = {}


def _collateral(given: Any) -> str | dict[str, str]:
    if isinstance(given, Mapping) and all(isinstance(each, str) for each in given.values()):
        _check_each_once([_currency(name) for name in given])
        return {_currency(name): text for name, text in given.items()}
    if not isinstance(given, str):
        raise ValueError("expected an index or a curve, as in USD-SOFR + 25bp, or one for each currency")
    return given


def _by_name(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    _check_each_once([cells.text_of(name).strip().upper() for name in given])
    return {cells.text_of(name): value for name, value in given.items()}


CollateralValue = Annotated[str | dict[str, str], _parsed(_collateral)]


class CollateralSettings(Section):
    default: CollateralValue | None = None
    netting_sets: Annotated[dict[str, CollateralValue], _parsed(_by_name)] = {}
    counterparties: Annotated[dict[str, CollateralValue], _parsed(_by_name)] = {}

    @property
    def is_given(self) -> bool:
        return bool(self.default or self.netting_sets or self.counterparties)


class SabrSettings(Section):
    beta: Rate = Field(0.0, ge=0, le=1)
    shift: Rate = Field(0.0, ge=0, le=0.2)
    max_error: Rate = Field(0.05, gt=0)


class FuturesSettings(Section):
    volatility: Rate = Field(ge=0, le=0.05)
    mean_reversion: Rate = Field(0.0, ge=0, le=2)


class CorrelationHistory(Section):
    """The window ends on the history's last day up to the valuation date."""

    history: Sources = Field(min_length=1)
    window: TenorSetting = Tenor(24)
    step: int = Field(5, ge=1, le=66)  # of the history's days, for each change
    tenors: tuple[TenorSetting, ...] = Field((Tenor(24), Tenor(60), Tenor(120), Tenor(360)), min_length=2)
    expiries: tuple[TenorSetting, ...] = Field((Tenor(12), Tenor(60), Tenor(120)), min_length=1)

    @model_validator(mode="after")
    def _tenors_are_swaps(self) -> "CorrelationHistory":
        if not all(tenor.months for tenor in self.tenors):
            raise ValueError("tenors are those of swaps, in months or years")
        return self


def _history_or_its_keys(given: Any) -> Any:
    return given if given is None or isinstance(given, Mapping) else {"history": given}


class UpperBoundSettings(Section):
    outer_paths: int = Field(256, ge=16, le=2**16)
    inner_paths: int = Field(1024, ge=16, le=2**14)


class MonteCarloSettings(Section):
    paths: int = Field(32768, ge=64, le=limits.PATHS)
    target_stderr: Rate | None = Field(None, gt=0, le=0.01)  # a share of each trade's notional
    max_paths: int = Field(2**20, ge=1024, le=limits.PATHS)
    seed: int = Field(1, ge=0, lt=2**63)
    sampler: Literal["sobol", "pseudo"] = "sobol"
    regression_paths: int = Field(16384, ge=64, le=2**18)
    upper_bound: Annotated[
        UpperBoundSettings | None, _parsed(lambda given: {} if given is True else None if given is False else given)
    ] = None

    @model_validator(mode="after")
    def _paths_or_a_target(self) -> "MonteCarloSettings":
        if "paths" in self.model_fields_set and self.target_stderr is not None:
            raise ValueError("give paths or target_stderr, not both; max_paths caps a target")
        if "max_paths" in self.model_fields_set and self.target_stderr is None:
            raise ValueError("max_paths caps a target_stderr, and there is none")
        return self

    @property
    def sampling(self) -> Sampling:
        sampling = Sampling.of(self.paths, self.seed, self.sampler)
        if self.target_stderr is not None:
            sampling = Sampling.to_target(self.target_stderr, self.max_paths, self.seed, self.sampler)
        sampling = replace(sampling, regression_paths=self.regression_paths)
        if (bound := self.upper_bound) is None:
            return sampling
        return replace(sampling, gap_paths=bound.outer_paths, inner_paths=1 << (bound.inner_paths - 1).bit_length())


class BatchSettings(Section):
    """How the work is cut up. None of this changes a number."""

    partition_size: int | None = Field(None, ge=1)
    task_timeout: float | None = Field(None, gt=0)
    worker_timeout: float = Field(60, gt=0)
    reusable: bool = True  # whether the store keeps what `--reuse` needs


def _checked_formulas(given: Any) -> Any:
    if not isinstance(given, Mapping):
        return given
    if odd := [
        name for name, text in given.items() if not isinstance(text, str | int | float) or text is True or text is False
    ]:
        raise ValueError(f"{odd[0]} must be a formula's text")
    definitions_of(written := {str(heading): str(text) for heading, text in given.items()})
    return written


def _by_model_type(given: Any) -> Any:
    for name in given if isinstance(given, Mapping) else ():
        if name not in (known := model_types()):
            raise ValueError(f"no type of model is '{name}'{suggestion(str(name), known)}")
    return given


class JobSettings(Section):
    as_of: Date
    market: Sources = Field(min_length=1)
    portfolio: Sources = Field(min_length=1)
    fixings: Sources = []
    ore: None = None  # a set-up's keys have taken its place before a job is validated
    files: FileSettings = FileSettings()
    on_bad_trade: Literal["stop", "fail"] = "stop"
    on_bad_quote: Literal["stop", "fail"] = "stop"
    party: Annotated[list[str], _parsed(_as_list)] = []
    ignore_quotes: Annotated[list[str], _parsed(_as_list)] = []
    unlisted_quotes: Literal["read", "skip"] = "read"
    surfaces: list[ListedSurface] = []
    caveats: list[Caveat] = []
    fallback_forecast: Literal["isda", "par"] = "isda"
    todays_fixings: Literal["use", "project"] = "use"
    todays_payments: Literal["made", "count"] = "made"
    indices: Annotated[dict[str, IndexConventions], _once_by(canonical_name)] = {}
    calendars: Annotated[dict[Annotated[str, _parsed(_one_calendar)], CalendarSettings], _once_by(str.upper)] = {}
    fallbacks: Annotated[dict[str, Annotated[FallbackTerms, _parsed(_switch)]], _parsed(_by_index)] = {}
    formulas: Annotated[dict[str, str], _parsed(_checked_formulas)] = {}
    curves: Annotated[dict[str, CurveKeys], _once_by(canonical_name)] = {}
    discount: Annotated[dict[Currency, str], _once_by(str.upper)] = {}
    fx: FxSettings = FxSettings()
    collateral: Annotated[
        CollateralSettings, _parsed(lambda given: {"default": given} if isinstance(given, str) else given)
    ] = CollateralSettings()
    smile_interpolation: Literal["linear", "sabr"] = "linear"
    sticky_smile: Literal["forward", "strike"] = "forward"
    sabr: SabrSettings = SabrSettings()
    futures_convexity: FuturesSettings | None = None
    futures_month: Literal["start", "end"] | None = None
    curve_interpolation: Interpolation = "log_linear"
    turns: Annotated[
        dict[str, Annotated[dict[str, TurnSize], _parsed(_with_turn_dates)]], _once_by(canonical_name)
    ] = {}
    correlation_history: Annotated[CorrelationHistory | None, _parsed(_history_or_its_keys)] = None
    reporting_currency: Currency | None = None
    models: Any = "fast"
    model_defaults: Annotated[dict[str, dict[str, Any]], _parsed(_by_model_type)] = {}
    risk: Annotated[list[Risk], _parsed(_as_list)] = ["delta", "vega", "corr"]
    risk_scenarios: Literal["base", "all"] = "base"
    outputs: Annotated[list[Literal["cash_flows", "analytics"]], _parsed(_as_list)] = []
    scenarios: Any = None
    primary: Annotated[
        dict[str, str], _parsed(lambda given: {"default": given} if isinstance(given, str) else given)
    ] = {}
    primary_only: bool = False
    bumps: BumpSizes
    parameter_ranges: ParameterRanges = ParameterRanges()
    monte_carlo: MonteCarloSettings = MonteCarloSettings()
    batch: BatchSettings = BatchSettings()

    def without_files(self) -> dict[str, Any]:
        """Return the settings as JSON values, less the files, and the models and scenarios, which may name files."""
        apart: dict[str, Any] = dict.fromkeys(("market", "portfolio", "fixings", "models", "scenarios", "ore"), True)
        return self.model_dump(mode="json", exclude=apart | {"correlation_history": {"history"}})

    def reading(self, indices: Mapping[str, Index], problems: list[Problem]) -> Reading:
        formulas = definitions_of(self.formulas)
        calendars, pairs = self.job_calendars(), self.currency_pairs()
        return Reading(self.as_of, self.files, indices, problems, formulas=formulas, calendars=calendars, pairs=pairs)

    def currency_pairs(self) -> CurrencyPairs:
        stated = {name: (given.spot_days, given.calendar) for name, given in (self.fx.pairs | self.fx.indices).items()}
        return CurrencyPairs(stated, self.job_calendars())

    def job_calendars(self) -> Calendars:
        return Calendars(
            tuple(
                CalendarChanges(name, tuple(given.holidays), tuple(given.business_days), given.known_until)
                for name, given in self.calendars.items()
            )
        )

    def curve_settings(self) -> CurveSettings:
        given = self.futures_convexity
        futures = None if given is None else FuturesConvexity(given.volatility, given.mean_reversion)
        day = cells.Spelling().date
        turns = {
            canonical_name(index): {when if when in PERIOD_ENDS else day(when): size for when, size in sizes.items()}
            for index, sizes in self.turns.items()
        }
        return CurveSettings(futures, self.curve_interpolation, turns, pairs=self.currency_pairs())

    def quote_choices(self, currencies: Collection[str]) -> QuoteChoices:
        return QuoteChoices(
            currencies,
            self.ignore_quotes,
            futures_month=self.futures_month,
            with_fx=self.reporting_currency is not None,
            own_spot_days={canonical_name(name) for name, given in self.indices.items() if given.spot_days is not None},
            defined=[canonical_name(name) for name in (*self.indices, *self.discount.values())],
            keeps_bad=self.on_bad_quote == "fail",
            surfaces=self.surfaces,
            reads_unlisted=self.unlisted_quotes == "read",
        )

    def on_its_date(self, fixings: Fixings) -> Fixings:
        """Return the fixings with the job's word on those of the valuation date, and on that day's payments."""
        if self.todays_fixings == "project":
            earlier = {name: days < self.as_of for name, (days, _) in fixings.series.items()}
            series = {x: (days[earlier[x]], rates[earlier[x]]) for x, (days, rates) in fixings.series.items()}
            fixings = replace(fixings, series={name: each for name, each in series.items() if len(each[0])})
        return replace(fixings, paid_until=self.as_of - 1) if self.todays_payments == "count" else fixings

    @model_validator(mode="before")
    @classmethod
    def _fill_bump_sizes(cls, content: Any) -> Any:
        if isinstance(content, dict) and isinstance(content.get("bumps", {}), dict):
            return content | {"bumps": default_bump_sizes() | content.get("bumps", {})}
        return content
