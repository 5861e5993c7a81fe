"""This module translates FpML's swap, fra, capFloor, swaption and bulletPayment, and lists its products."""

import numpy as np

from riskbatch.errors import Unsupported
from riskbatch.files.cells import flag
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import iso
from riskbatch.numerics.arrays import Ints
from riskbatch.readers.fpml.fx import fx_single_leg, fx_swap
from riskbatch.readers.fpml.rates import rate_of
from riskbatch.readers.fpml.settlement import cash_settlement, early_termination
from riskbatch.readers.fpml.shared import EXERCISES, LABELS, FpmlDocument, date, steps
from riskbatch.readers.fpml.swap_streams import FpmlStream
from riskbatch.readers.isda_words import day_count
from riskbatch.readers.translation import Cells, honoured, number, side, stepped

_TIMES = "earliestExerciseTime", "latestExerciseTime", "expirationTime"
_ROLLED_DAYS = 7
_option_type = honoured({name: name for name in ("Payer", "Receiver", "Straddle", "Call", "Put")}, "optionType")
_discounting = honoured({"ISDA": "isda", "AFMA": "afma", "NONE": "none"}, "fraDiscounting")


def _streams(product: Element, document: FpmlDocument, is_turned: bool = False) -> None:
    """Add a product's streams as legs.

    `is_turned` reverses them, since a swaption's legs are as its buyer sees them.
    """
    product.skip(*LABELS)
    for n, element in enumerate(product.all("swapStream", "capFloorStream"), 1):
        FpmlStream(element, f"stream {n}", document, document.is_ours(element, "receiver", "payer") != is_turned).add()
    early_termination(product, document)


def _fees(exercise: Element, dates: Ints, document: FpmlDocument, is_long: bool) -> Cells:
    if (fee := exercise.one("exerciseFee", "exerciseFeeSchedule")) is None:
        return {}
    fee.skip("notionalReference")
    schedule = fee.one("feeAmountSchedule")
    if schedule is None and not fee.all("feeAmount"):
        raise Unsupported(f"a {fee.tag} that is a rate is not supported")
    if schedule is not None:
        document.trade.in_currency(schedule.value("currency", str), schedule.tag)
    amounts = (
        stepped(*steps(schedule), dates + _ROLLED_DAYS)
        if schedule
        else np.full(len(dates), fee.value("feeAmount", number))
    )
    anchor = document.target(fee.need("feePaymentDate").need("dateRelativeTo"))
    if anchor is not exercise and anchor not in exercise.descendants():
        raise Unsupported(f"a feePaymentDate that is relative to {anchor.tag} is not supported")
    paid = document.offset(fee.need("feePaymentDate"), dates)
    return {
        "exercise_fee": amounts if document.is_ours(fee, "payer", "receiver") == is_long else -amounts,
        "fee_dates": paid,
    }


def _exercise(parent: Element, document: FpmlDocument, is_long: bool) -> Cells:
    """Return the columns of an exercise right.

    Partial exercise is ignored: if the whole swap may be exercised, a part is never better than all of it or none.
    """
    exercise = parent.need(*EXERCISES)
    exercise.skip(*_TIMES, "partialExercise", "multipleExercise")
    is_american = exercise.tag == "americanExercise"
    tags = (
        ("commencementDate", "expirationDate")
        if is_american
        else ("expirationDate" if exercise.tag == "europeanExercise" else "bermudaExerciseDates",)
    )
    dates = np.concatenate([document.dates(exercise.need(tag))[1] for tag in tags])
    document.remember(exercise, dates)
    cells: Cells = {"type": "exercise", "exercise_dates": dates, "exercise_style": "american" if is_american else None}
    if underlying := exercise.one("relevantUnderlyingDate"):
        starts = document.dates(underlying)[1]
        if len(starts) != len(dates):
            raise Unsupported("a relevantUnderlyingDate that is not one for each exercise date is not supported")
        cells["entry_dates"] = np.maximum(starts - (0 if is_american else _ROLLED_DAYS), dates)
    fees = _fees(exercise, dates, document, is_long)
    if is_american and fees and np.ptp(fees["exercise_fee"]):
        raise Unsupported("an exerciseFeeSchedule that changes under an americanExercise is not supported")
    return cells | fees


def _check_against_legs(parent: Element, document: FpmlDocument) -> None:
    """Refuse or doubt a right in `parent` that is not to enter or cancel the whole notional, in whole periods.

    Every right is priced as if it were.
    """
    exercise, legs = parent.need(*EXERCISES), [part for part in document.trade.parts if "dates" in part]
    limits = exercise.within("multipleExercise")
    sizes = (leg["reset_notional" if "resets_to" in leg else "notional"] for leg in legs)
    most = limits.get("maximumNotionalAmount", number)
    if limits.all("maximumNumberOfOptions") or (most is not None and any(most < size.max() for size in sizes)):
        raise Unsupported("a multipleExercise that limits how much is exercised on a date is not supported")
    if exercise.tag != "americanExercise" and (underlying := exercise.one("relevantUnderlyingDate")):
        document.trade.doubts += [
            f"its relevantUnderlyingDate {iso(day)} is within a period, and exercise takes effect from the next"
            for day in document.dates(underlying)[1].tolist()
            for dates in (leg["dates"] for leg in legs)
            if dates[0] < day < dates[-1] and np.abs(dates - day).min() > _ROLLED_DAYS
        ][:1]


def _is_straddle(product: Element) -> bool:
    stated, kind = product.get("swaptionStraddle", flag), product.get("optionType", _option_type)
    if stated is False and kind == "Straddle":
        raise ValueError("its optionType is Straddle, and its swaptionStraddle is false")
    return stated or kind == "Straddle"


def _doubt_option_type(product: Element, document: FpmlDocument) -> None:
    """Add a doubt if the optionType contradicts the streams, which decide who pays the fixed rate."""
    sides = {part["side"] for part in document.trade.parts if part["type"] == "fixed_leg"}
    kind = product.get("optionType", _option_type)
    if (kind, sides) in (("Payer", {"receive"}), ("Receiver", {"pay"})):
        document.trade.doubts.append(f"its optionType is {kind}, and its buyer would {min(sides)} the fixed rate")


def _payments(product: Element, document: FpmlDocument) -> None:
    """Add the premiums and additional payments, which are paid whatever is exercised."""
    for payment in product.all("additionalPayment", "premium"):
        document.payment(payment, "premium")


def _swap(product: Element, document: FpmlDocument) -> None:
    _streams(product, document)
    _payments(product, document)
    if right := product.one("cancelableProvision"):
        is_long = document.is_ours(right, "buyer", "seller")
        document.trade.parts.append(
            _exercise(right, document, is_long) | {"call_right": "long" if is_long else "short"}
        )
        _check_against_legs(right, document)
        right.skip("exerciseNotice", "followUpConfirmation", "cancelableProvisionAdjustedDates")
        for fee in right.all("initialFee"):
            document.payment(fee, "premium")


def _swaption(product: Element, document: FpmlDocument) -> None:
    is_long = document.is_ours(product, "buyer", "seller")
    product.skip(*LABELS, "exerciseProcedure", "calculationAgent", "physicalSettlement", "swaptionAdjustedDates")
    is_straddle = _is_straddle(product)
    # A European's swap may start relative to its exercise, and a Bermudan's dates may be relative to the swap's.
    right = _exercise(product, document, is_long) if product.all("europeanExercise") else None
    if is_straddle and (right is None or np.any(right.get("exercise_fee", 0))):
        raise Unsupported("a swaptionStraddle is supported only with a europeanExercise and no exerciseFee")
    _streams(product.need("swap"), document, is_turned=not is_long)
    right = right or _exercise(product, document, is_long)
    _check_against_legs(product, document)
    if not is_straddle:
        _doubt_option_type(product, document)
    right |= cash_settlement(product.one("cashSettlement"), document)
    if right.get("settlement") == "par_yield" and (
        len(right["exercise_dates"]) > 1 or np.any(right.get("exercise_fee", 0))
    ):
        raise Unsupported("a parYieldCurveUnadjustedMethod is supported only for a European with no exerciseFee")
    document.trade.parts.append(right | {"position": "long" if is_long else "short", "straddle": is_straddle or None})
    _payments(product, document)


def _fra(product: Element, document: FpmlDocument) -> None:
    product.skip(*LABELS, "calculationPeriodNumberOfDays")
    dates = np.array([product.value(tag, date) for tag in ("adjustedEffectiveDate", "adjustedTerminationDate")])
    notional, rates = (
        document.money(product.need("notional")),
        [rate_of(product, document, tenor) for tenor in product.all("indexTenor")],
    )
    if not rates or rates[0].swap_rate or rates[0].index.is_overnight:
        raise Unsupported("a fra is supported only on a term rate with an indexTenor")
    document.trade.parts.append(
        {
            "type": "floating_leg",
            "leg": "fra",
            "side": side(document.is_ours(product, "buyer", "seller")),
            "notional": notional,
            "index": rates[0].index.name,
            "front_stub": [rate.index.name for rate in rates],
            "dates": dates,
            "payment_dates": [document.day(product.need("paymentDate"))],
            "day_count": product.value("dayCountFraction", day_count),
            "fixing_dates": document.offset_from(product.need("fixingDateOffset"), dates[:1], "adjustedEffectiveDate"),
            "spread": -product.value("fixedRate", number),
            "discounting": product.value("fraDiscounting", _discounting),
        }
    )
    _payments(product, document)


def _bullet(product: Element, document: FpmlDocument) -> None:
    product.skip(*LABELS)
    document.payment(product.need("payment"), "payment")


PRODUCTS = {
    "swap": _swap,
    "capFloor": _swap,
    "swaption": _swaption,
    "fra": _fra,
    "bulletPayment": _bullet,
    "fxSingleLeg": fx_single_leg,
    "fxSwap": fx_swap,
}
