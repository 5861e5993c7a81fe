"""This module knows other people's words for a trade's columns, its type and its direction."""

import re
from contextlib import suppress
from functools import lru_cache

from riskbatch.files.cells import Cell, squeezed
from riskbatch.products.booking.fx_types import FX_TYPES
from riskbatch.products.booking.trade_types import TRADE_TYPES
from riskbatch.readers.terms import with_synonyms

_HEADINGS = {
    "id": "trade_id trade_ref trade_reference trade_number trade_no trade_num deal_id deal_ref deal_number deal_no",
    "type": "product product_type trade_type deal_type instrument instrument_type",
    "index": "floating_index float_index floating_rate_index rate_index reference_rate index_name floating_rate_option",
    "side": "pay_rec pay_receive pay_or_receive pay_rcv p_r direction payer_receiver fixed_direction fixed_pay_rec",
    "position": "buy_sell long_short b_s",
    "notional": "nominal notional_amount nominal_amount principal face face_value",
    "start": "start_date effective effective_date value_date begin_date",
    "end": "end_date maturity maturity_date termination termination_date",
    "rate": "fixed_rate strike strike_rate coupon_rate",
    "spread": "float_spread floating_spread margin",
    "currency": "ccy curr notional_currency notional_ccy trade_currency",
    "book": "book_name book_id trading_book",
    "frequency": "float_frequency floating_frequency float_freq floating_freq",
    "fixed_frequency": "fixed_freq fixed_leg_frequency",
    "day_count": "float_day_count floating_day_count",
    "fixed_day_count": "fixed_leg_day_count fixed_dcc",
    "roll": "business_day_convention bdc",
    "calendar": "calendars holiday_calendar business_centers business_centres",
    "exercise_dates": "exercise_date expiry expiry_date option_expiry",
    "settlement": "settlement_type",
}
_LAST_RESORTS = {"id": "trade deal ref reference", "end": "tenor term", "notional": "amount", "rate": "coupon"}
_OF_SECURITIES = {
    "price": "trade_price traded_price",
    "contracts": "lots",
    "discount_spread": "z_spread",
}
_ACROSS_CURRENCIES = {"fx_rate": "forward_rate outright_rate", "other_notional": "counter_amount counter_notional"}
SYNONYMS, LAST_RESORTS, SECURITY_SYNONYMS, FX_SYNONYMS = (
    {squeezed(word): name for name, words in table.items() for word in words.split()}
    for table in (_HEADINGS, _LAST_RESORTS, _OF_SECURITIES, _ACROSS_CURRENCIES)
)

_TYPES = {
    "swap": "irs ois ir_swap interest_rate_swap vanilla_swap plain_vanilla_swap ois_swap overnight_index_swap "
    "overnight_indexed_swap fixed_float fixed_float_swap fixed_floating_swap",
    "fra": "forward_rate_agreement",
    "basis_swap": "basis tenor_basis_swap",
    "cap": "interest_rate_cap ir_cap",
    "floor": "interest_rate_floor ir_floor",
    "swaption": "european european_swaption swaption_european",
    "bermudan": "berm bermuda bermudan_swaption bermuda_swaption swaption_bermudan",
    "cms_swap": "cms constant_maturity_swap",
    "range_accrual": "range_accrual_swap",
    "inverse_floater": "reverse_floater inverse_floater_swap",
    "steepener": "cms_steepener",
    "tarn": "target_redemption_note target_redemption_swap target_redemption",
    "future": "futures stir stir_future ir_future rate_future interest_rate_future",
    "bond": "fixed_bond fixed_rate_bond",
    "floating_bond": "frn floating_rate_note floating_rate_bond",
    "fx_forward": "fx_fwd fx_outright outright currency_forward fx_spot",
    "ndf": "fx_ndf non_deliverable_forward",
    "fx_swap": "foreign_exchange_swap",
    "xccy_swap": "xccy ccs ccirs cirs xcs cross_currency_swap cross_currency_basis_swap xccy_basis_swap",
    "fx_option": "currency_option",
}
PART_TYPES = "fixed_leg", "floating_leg", "payment", "premium", "exercise"  # rows that share an id are one trade
REFUSAL_TYPES = "unsupported", "failed"  # what `riskbatch convert` writes for a trade that it cannot
_ALL_TYPES = *TRADE_TYPES, *FX_TYPES, "fx_option", *PART_TYPES, *REFUSAL_TYPES
trade_type = with_synonyms({name: _TYPES.get(name, "").split() for name in _ALL_TYPES})
_SIDE_IN_TYPE = re.compile(r"(?i)(?<![a-z])(payer|receiver)s?(?![a-z])")
_SIDES = {
    "pay": "p payer paying pay_fixed payfix receive_float receive_floating rec_float",
    "receive": "r rec rcv recv receiver receiving receive_fixed rec_fixed recfix pay_float pay_floating",
}
_side = with_synonyms({name: words.split() for name, words in _SIDES.items()})
_position = with_synonyms({"long": ("l", "b", "buy", "bought"), "short": ("s", "sell", "sold")})


def side(cell: Cell) -> int:
    return 1 if _side(cell) == "receive" else -1


def position(cell: Cell) -> int:
    return 1 if _position(cell) == "long" else -1


def with_side_apart(cells: dict[str, Cell]) -> dict[str, Cell]:
    """Split a type such as `Payer swaption` into a type and a side.

    Raise ValueError if the side's own column says otherwise.
    """
    if not (isinstance(written := cells.get("type"), str) and (named := _SIDE_IN_TYPE.search(written))):
        return cells
    if side(cells.get("side", named[1])) != side(named[1]):
        raise ValueError(f"the type says {named[1]}, and the side says {cells['side']}")
    return {"side": named[1]} | cells | {"type": _SIDE_IN_TYPE.sub("", written).strip()}


@lru_cache(maxsize=256)
def type_in(text: str) -> str | None:
    """Return the type that a cell names, or None."""
    with suppress(ValueError):
        return trade_type(with_side_apart({"type": text})["type"])
    return None
