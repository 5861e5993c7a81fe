"""Small draws from a seed."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

Choice = TypeVar("Choice")
Random = np.random.Generator


def pick(random: Random, choices: Sequence[Choice]) -> Choice:
    return choices[int(random.integers(len(choices)))]


def sometimes(random: Random, chance: float, **columns: object) -> dict[str, Any]:
    return columns if random.random() < chance else {}
