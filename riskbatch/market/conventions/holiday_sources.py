"""The shipped calendars' holidays are QuantLib's, but for the years that a table replaces."""

import datetime
import hashlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from riskbatch.market.conventions.dates import day_number
from riskbatch.numerics.arrays import Flags
from riskbatch.source_code import cache_folder, hash_of, installed_version
from riskbatch.whole_files import written_whole

FIRST_DAY = day_number(datetime.date(1950, 1, 1))
LAST_DAY = day_number(datetime.date(2199, 12, 30))
QUANTLIB_EPOCH = 25569
HOLIDAY_TABLE = Path(__file__).with_name("holidays.txt")
_SEAL_BYTES = hashlib.sha256().digest_size

# Each name's QuantLib class, and the market within it.
CALENDARS: dict[str, tuple[str, str | None]] = {
    "none": ("NullCalendar", None),
    "weekends": ("WeekendsOnly", None),
    "TARGET": ("TARGET", None),
    "US": ("UnitedStates", "Settlement"),
    "US-SOFR": ("UnitedStates", "SOFR"),
    "US-GOV": ("UnitedStates", "GovernmentBond"),
    "US-FED": ("UnitedStates", "FederalReserve"),
    "UK": ("UnitedKingdom", "Settlement"),
    "JP": ("Japan", None),
    "CH": ("Switzerland", None),
    "KR": ("SouthKorea", "Settlement"),
    "AU": ("Australia", None),
    "CA": ("Canada", None),
    "DK": ("Denmark", None),
    "HK": ("HongKong", None),
    "NO": ("Norway", None),
    "NZ": ("NewZealand", None),  # Wellington
    "NZ-AUCKLAND": ("NewZealand", "Auckland"),
    "NZ-NATIONAL": ("NewZealand", None),  # less Wellington's anniversary day
    "PL": ("Poland", None),
    "SE": ("Sweden", None),
    "SG": ("Singapore", None),
    "US-NYSE": ("UnitedStates", "NYSE"),
    "US-LIBOR": ("UnitedStates", "LiborImpact"),
    "CN-SSE": ("China", "SSE"),
    "AT": ("Austria", None),
    "BR": ("Brazil", "Settlement"),
    "CL": ("Chile", None),
    "CN": ("China", "IB"),
    "CZ": ("CzechRepublic", None),
    "DE": ("Germany", "Settlement"),
    "FI": ("Finland", None),
    "FR": ("France", None),
    "HU": ("Hungary", None),
    "IL": ("Israel", None),
    "IN": ("India", None),
    "IT": ("Italy", "Settlement"),
    "MX": ("Mexico", None),
    "RO": ("Romania", None),
    "TH": ("Thailand", None),
    "TR": ("Turkey", None),
    "TW": ("Taiwan", None),
    "ZA": ("SouthAfrica", None),
}

# The last year whose holidays are all known. The calendars that are not here follow rules that do not run out.
KNOWN_YEARS = {
    # These are announced year by year. Later years of the table are estimates.
    **{"CN": 2027, "CN-SSE": 2027, "HU": 2026, "IN": 2026, "SG": 2027, "TH": 2026, "TR": 2032, "TW": 2026},
    # These follow from a statute, up to the end of the table or of QuantLib's list. Matariki is set up to 2052.
    **dict.fromkeys(("FR", "HK", "KR", "RO"), 2099),
    **dict.fromkeys(("NZ", "NZ-AUCKLAND", "NZ-NATIONAL"), 2052),
    "IL": 2050,
}
# Holidays that are newer than QuantLib's rules: the first year, the month and the day.
_YEARLY = {"PL": (2025, 12, 24)}
# Their weekends are not all alike: some of China's are worked, and Israel's was Friday and Saturday up to 2025.
_UNEVEN_WEEKENDS = "CN", "IL"


def _place(year: int, month: int, day: int) -> int:
    return day_number(datetime.date(year, month, day)) - FIRST_DAY


def last_known_day(name: str) -> int:
    return _place(KNOWN_YEARS[name], 12, 31) + FIRST_DAY if name in KNOWN_YEARS else LAST_DAY


def quantlib_calendar(name: str) -> Any:
    import QuantLib as ql  # workers never come here

    kind, market = CALENDARS[name]
    return getattr(ql, kind)(getattr(getattr(ql, kind), market)) if market else getattr(ql, kind)()


def _from_quantlib(name: str) -> Flags:
    import QuantLib as ql

    source, days = quantlib_calendar(name), np.arange(FIRST_DAY, LAST_DAY + 1)
    closed = np.array([source.isWeekend(weekday) for weekday in range(1, 8)])[(days + 4) % 7]
    first, last = ql.Date(FIRST_DAY + QUANTLIB_EPOCH), ql.Date(LAST_DAY + QUANTLIB_EPOCH)
    closed[[date.serialNumber() - QUANTLIB_EPOCH - FIRST_DAY for date in source.holidayList(first, last)]] = True
    if name in _UNEVEN_WEEKENDS:
        for place in np.flatnonzero(closed[: last_known_day(name) - FIRST_DAY]).tolist():
            closed[place] = source.isHoliday(ql.Date(place + FIRST_DAY + QUANTLIB_EPOCH))
    return closed


def _kept_from_quantlib(name: str) -> Flags:
    """Return QuantLib's holidays from the cache, since loading it takes a tenth of a small job's time.

    A file is sealed with a checksum of its content and of all that it came from. Any other is made again.
    """
    origin = f"{name} {installed_version('QuantLib')} {hash_of([Path(__file__)])}".encode()
    path = cache_folder() / "holidays" / hashlib.sha256(origin).hexdigest()[:32]
    with suppress(OSError):
        if (sealed := path.read_bytes())[:_SEAL_BYTES] == hashlib.sha256(origin + sealed[_SEAL_BYTES:]).digest():
            bits = np.frombuffer(sealed, np.uint8, offset=_SEAL_BYTES)
            return np.unpackbits(bits, count=LAST_DAY + 1 - FIRST_DAY).astype(np.bool_)
    content = np.packbits(closed := _from_quantlib(name)).tobytes()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with written_whole(path) as partial:
            partial.write_bytes(hashlib.sha256(origin + content).digest() + content)
    return closed


@cache
def _table_lines() -> list[str]:
    return HOLIDAY_TABLE.read_text(encoding="ascii").splitlines()


@cache
def closed_days(name: str) -> Flags:
    """Return whether a shipped calendar is closed on each day from FIRST_DAY."""
    if name == "NZ-NATIONAL":
        return closed_days("NZ") & closed_days("NZ-AUCKLAND")
    closed = _kept_from_quantlib(name)
    for _, written, *days in (line.split() for line in _table_lines() if line.startswith(f"{name} ")):
        year = int(written)
        places = np.arange(_place(year, 1, 1), _place(year + 1, 1, 1))
        closed[places] = (places + FIRST_DAY + 3) % 7 >= 5
        for day in days:
            closed[_place(year, int(day[-4:-2]), int(day[-2:]))] = not day.startswith("+")
    if name in _YEARLY:
        first_year, month, day_of_month = _YEARLY[name]
        closed[[_place(year, month, day_of_month) for year in range(first_year, 2200)]] = True
    return closed
