"""The base of all settings, and types for them that accept `3%` and `25bp` as well as decimals."""

from decimal import Decimal, InvalidOperation
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, PlainValidator

from riskbatch.market.conventions.dates import Tenor
from riskbatch.numerics.units import split_unit


class Section(BaseModel):
    """Some keys of a job. An unknown one is an error."""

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


Rate = Annotated[float, BeforeValidator(parse_rate)]
TenorSetting = Annotated[Tenor, PlainValidator(_tenor), PlainSerializer(str)]
