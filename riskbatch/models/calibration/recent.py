"""Trades calibrate one by one, so what they all need of one market is kept for the next of them."""

import weakref
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

from riskbatch.models.contract import ModelSettings

Made = TypeVar("Made")
_MOST_KEPT = 16

_kept: list[tuple[weakref.ref[Any], Hashable, Any]] = []


def once_for(market: object, settings: ModelSettings, key: Hashable, make: Callable[[], Made]) -> Made:
    """Return what `make` builds from this very market, these settings and the key."""
    key = key, repr(settings), repr(settings.__pydantic_private__)
    for owner, known, made in tuple(_kept):
        if owner() is market and known == key:
            return cast(Made, made)
    made = make()
    _kept[:] = [*(each for each in _kept[1 - _MOST_KEPT :] if each[0]() is not None), (weakref.ref(market), key, made)]
    return made
