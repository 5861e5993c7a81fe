"""This module reads numbers that carry their unit, as in `3%` and `25bp`."""

_UNITS = {"%": -2, "bps": -4, "bp": -4}


def split_unit(text: str) -> tuple[str, int]:
    """Return the number's text, and the power of ten that its unit stands for."""
    for unit, power in _UNITS.items():
        if text.lower().endswith(unit):
            return text[: -len(unit)].strip(), power
    return text, 0
