"""An error becomes the failure of the one trade or calibration that caused it."""

from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

from riskbatch.errors import PricingError

Item = TypeVar("Item")
# On a cluster some errors may be the worker's and no trade's, so they leave the task.
MAY_BE_THE_HOSTS: ContextVar[Callable[[Exception], bool]] = ContextVar("may_be_the_hosts", default=lambda _: False)


def reason(error: Exception) -> str:
    """Return the message for a failure. Raise the error again if it may be the worker's fault."""
    if MAY_BE_THE_HOSTS.get()(error):
        raise error
    return str(error) if isinstance(error, PricingError) else f"internal error: {type(error).__name__}: {error}"


def each_or_together(
    work: Callable[[list[Item]], None], items: list[Item], failed: Callable[[Item, str], object]
) -> None:
    """Work on the items together; if that fails, on each half, to find whose fault it is."""
    try:
        if items:
            work(items)
    except Exception as error:
        if len(items) == 1:
            failed(items[0], reason(error))
        else:
            each_or_together(work, items[: len(items) // 2], failed)
            each_or_together(work, items[len(items) // 2 :], failed)
