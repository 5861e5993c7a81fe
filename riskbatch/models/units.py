"""This module holds the base of all settings, and types for them that accept `3%` and `25bp` as well as decimals."""

from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator

from riskbatch.market.conventions.dates import Tenor
from riskbatch.numerics.units import split_unit


class Section(BaseModel):
    """A section is some keys of a job. An unknown one is an error."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def parse_rate(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number")
    if not isinstance(value, str):
        return value
    digits, power = split_unit(value.strip())
    try:
        return float(Decimal(digits).scaleb(power))  # so that 0.07% is the same float as 0.0007
    except InvalidOperation:
        raise ValueError(f"'{value}' is not a number such as 0.03, 3% or 300bp") from None


def _tenor(value: Any) -> Tenor:
    tenor = value if isinstance(value, Tenor) else Tenor.parse(str(value))
    if not tenor.years:
        raise ValueError("the tenor must be longer than 0")
    return tenor


@dataclass(frozen=True)
class ByTenor:
    """A setting by tenor has a value for each of some ascending tenors."""

    tenors: tuple[Tenor, ...]
    values: tuple[float, ...]

    @property
    def years(self) -> list[float]:
        return [tenor.years for tenor in self.tenors]


def number_or_by_tenor(low: float, high: float, *words: str) -> PlainValidator:
    """Return a validator that takes a number, a mapping such as `{1Y: 80bp, 5Y: 70bp}`, one of `words`, or None."""

    def number(given: Any) -> float:
        if not isinstance(value := parse_rate(given), Real) or not low <= float(value) <= high:
            raise ValueError(f"expected a number from {low:g} to {high:g}")
        return float(value)

    def parse(given: Any) -> Any:
        if given is None or isinstance(given, ByTenor) or (isinstance(given, str) and given in words):
            return given
        if not (isinstance(given, Mapping) and given):
            return number(given)
        pairs = sorted(((_tenor(key), number(value)) for key, value in given.items()), key=lambda pair: pair[0].years)
        if len({tenor.years for tenor, _ in pairs}) < len(pairs):
            raise ValueError("a tenor comes twice")
        return ByTenor(tuple(tenor for tenor, _ in pairs), tuple(value for _, value in pairs))

    return PlainValidator(parse)


def _written(value: Any) -> Any:
    return dict(zip(map(str, value.tenors), value.values, strict=True)) if isinstance(value, ByTenor) else value


AS_WRITTEN = PlainSerializer(_written)
Rate = Annotated[float, BeforeValidator(parse_rate)]
TenorSetting = Annotated[Tenor, PlainValidator(_tenor), PlainSerializer(str)]
