"""This module reads ORE's conventions, and gives each index that a set-up names its name and its keys in a job."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from riskbatch.errors import Unsupported
from riskbatch.files.cells import Spelling
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import Tenor
from riskbatch.market.conventions.indices import BUILT_IN, FURTHER, OVERNIGHT, Index, canonical_name, make_index
from riskbatch.market.fx_fixings import fx_index_named
from riskbatch.readers import terms
from riskbatch.readers.index_names import find_index
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Keys
from riskbatch.readers.ore.setup.files import check_is_read

_SHIPPED = {*BUILT_IN, *FURTHER}
_QUOTED_DAY_COUNTS = "ACT/360", "ACT/365F", "ACT/ACT", "30/360", "30E/360", "30U/360", "30E/360 ISDA"
_FREQUENCIES = {"ONCE": "100Y", "Z": "100Y", "LUNARMONTH": "28D", "L": "28D", "BIMONTHLY": "2M", "B": "2M", "W": "1W"}
# The indices that are built into ORE 1.8.17 and not shipped here, where we have their calendars: the calendar, the day
# count, and for a term rate its fixing days and whether it keeps to month ends.
_OVERNIGHT_OF_ORE = {
    "USD-AMERIBOR": ("US", "ACT/360"), "CLP-CAMARA": ("CL", "ACT/360"), "INR-MIBOROIS": ("IN", "ACT/365F"),
    "GBP-BOEBASE": ("UK", "ACT/365F"), "THB-THOR": ("TH", "ACT/365F"),
    **dict.fromkeys(("DKK-DKKOIS", "DKK-CITA"), ("DK", "ACT/360")),
    **dict.fromkeys(("SEK-SIOR", "SEK-STINA"), ("SE", "ACT/360")),
}  # fmt: skip
_TERM_OF_ORE = {
    **{f"{currency}-LIBOR": ("UK", "ACT/360", 2, True) for currency in ("AUD", "SEK", "DKK", "DEM")},
    **dict.fromkeys(("CNH-HIBOR", "CNH-SHIBOR"), ("HK", "ACT/360", 0, False)),
    "CAD-LIBOR": ("UK", "ACT/365F", 0, True), "EUR-EURIBOR365": ("TARGET", "ACT/365F", 2, True),
    "CNY-SHIBOR": ("CN", "ACT/360", 1, False), "USD-AMBOR": ("US", "ACT/360", 2, False),
    "ILS-TELBOR": ("IL", "ACT/360", 2, False), "INR-MIFOR": ("IN", "ACT/365F", 2, False),
    "TRY-TRLIBOR": ("TR", "ACT/360", 0, False), "TWD-TAIBOR": ("TW", "ACT/365F", 2, False),
    "THB-BIBOR": ("TH", "ACT/365F", 2, False), "THB-THBFIX": ("TH", "ACT/365F", 2, True),
    "RON-ROBOR": ("RO", "ACT/360", 2, False),
}  # fmt: skip
# ORE builds these shipped indices with other conventions than their publishers', and a set-up's prices follow those.
_OTHERWISE_IN_ORE = {
    "GBP-TERM-SONIA": {"day_count": "ACT/360", "fixing_days": 2},
    "NZD-BKBM": {"day_count": "ACT/ACT", "fixing_days": 2},
}
_COPIED = "currency", "tenor", "day_count", "fixing_days", "roll", "index_end_of_month"


def currency(text: str) -> str:
    if not re.fullmatch("[A-Z]{3}", text):
        raise ValueError(f"'{text[:60]}' is not a currency")
    return text


def days(text: str) -> int:
    return Spelling().whole(text, 30)


def frequency(text: str) -> Tenor:
    return terms.tenor(_FREQUENCIES.get(text.upper(), text))


def day_count(text: str) -> str:
    """Parse the day count of an index or a quote."""
    if (name := words.day_count(text)) not in _QUOTED_DAY_COUNTS:
        raise Unsupported(f"the DayCounter '{text[:60]}' is not supported in a quote or an index")
    return name


def as_keys(values: dict[str, Any]) -> Keys:
    """Return the values that are stated, as a job file writes them."""
    return {
        key: str(value) if isinstance(value, Tenor) else value for key, value in values.items() if value is not None
    }


@dataclass
class Conventions:
    root: Element
    index_keys: dict[str, dict[str, Any]] = field(default_factory=dict)  # as `make_index` takes them
    unlike_published: list[str] = field(default_factory=list)  # the indices that take ORE's own conventions

    def __post_init__(self) -> None:
        self._by_id: dict[str, Element] = {}
        self._names: dict[str, str] = {}
        for element in self.root.children:
            for name in element.all("Id"):
                self._by_id[name.text] = element

    def named(self, name: str, *kinds: str) -> Element:
        if (element := self._by_id.get(name)) is None or element.tag not in kinds:
            raise ValueError(f"there are no {' or '.join(kinds)} conventions with the Id '{name[:60]}'")
        return element

    def _stated_index(self, written: str, tenor: Tenor) -> dict[str, Any] | None:
        element = self._by_id.get(written)
        if element is None or element.tag not in ("IborIndex", "OvernightIndex"):
            return None
        holidays, lag = element.value("FixingCalendar", words.calendar_name), element.value("SettlementDays", days)
        keys = {"currency": currency(written[:3]), "tenor": tenor, "day_count": element.value("DayCounter", day_count)}
        if element.tag == "IborIndex" and tenor != OVERNIGHT:
            keys |= {"fixing_days": lag, "roll": element.value("BusinessDayConvention", words.roll)}
            keys["index_end_of_month"] = element.value("EndOfMonth", words.flag)
        elif tenor != OVERNIGHT or lag:
            raise Unsupported(f"the overnight index {written[:60]} is not supported with a tenor or SettlementDays")
        element.skip("BusinessDayConvention", "EndOfMonth")
        check_is_read(element)
        return keys | {"calendar": holidays, "fixing_calendar": holidays}

    def _resolved(self, written: str) -> str:
        if not (parts := re.fullmatch(r"([A-Z]{3}-\w[\w-]*?)(?:-(\d+[DWMY]|ON|TN|SN))?", written.upper(), re.ASCII)):
            raise ValueError(f"'{written[:60]}' is not the name of an index")
        family, tenor = parts[1], Tenor.parse(parts[2]) if parts[2] and parts[2][0].isdigit() else OVERNIGHT
        shipped, keys = find_index(written, _SHIPPED), self._stated_index(written, tenor)
        if shipped and parts[2] is None and not make_index(shipped).is_overnight and family != "USD-SIFMA":
            shipped = None
        if keys is None and shipped is None:
            if family in _OVERNIGHT_OF_ORE and tenor == OVERNIGHT:
                keys = dict(zip(("calendar", "day_count"), _OVERNIGHT_OF_ORE[family], strict=True))
            elif family in _TERM_OF_ORE and tenor != OVERNIGHT:
                names = "calendar", "day_count", "fixing_days", "index_end_of_month"
                keys = dict(zip(names, _TERM_OF_ORE[family], strict=True))
            else:
                raise Unsupported(f"the index {written[:60]} is not known; the job key indices can define it")
            keys |= {"currency": family[:3], "tenor": tenor}
        elif keys is None and (keys := _OTHERWISE_IN_ORE.get(str(shipped).rpartition("-")[0])):
            self.unlike_published.append(str(shipped))
        if not tenor.years:
            raise ValueError(f"the index {written[:60]} has a tenor of 0")
        name = shipped or canonical_name(written)
        if keys is not None:
            self.state(name, **keys)
        return name

    def index(self, written: str) -> Index:
        """Return the index that ORE knows by this name, and define it for the job if it is not shipped."""
        if written not in self._names:
            self._names[written] = self._resolved(written)
        return self.made(self._names[written])

    def made(self, name: str) -> Index:
        return make_index(name, **self.index_keys.get(name, {}))

    def state(self, name: str, **conventions: Any) -> None:
        keys = self.index_keys.get(name, {}) | conventions
        make_index(name, **keys)
        self.index_keys[name] = keys

    def copy_of(self, index: Index, curve: str) -> Index:
        """Define an index that is like another, and is read off this curve instead of its own."""
        name = f"{index.name}-OFF-{curve}"
        calendars = {"calendar": index.calendar.name, "fixing_calendar": index.fixing_calendar.name}
        self.state(name, **{key: getattr(index, key) for key in _COPIED}, **calendars)
        return self.made(name)

    def any_index(self, code: str) -> str:
        """Return an index of a currency, for a curve that names none to take its calendar from."""
        names = [name for name in (*self.index_keys, *BUILT_IN, *FURTHER) if name[:3] == code]
        if not names:
            self.state(f"{code}-CASH", currency=code, tenor=OVERNIGHT, day_count="ACT/365F", calendar="weekends")
        return names[0] if names else f"{code}-CASH"

    def swap_rate(self, written: str) -> tuple[Index, dict[str, Any]]:
        """Return the index of a swap rate such as EUR-CMS-10Y, and the conventions of its fixed leg."""
        swap = self.named(self.named(written, "SwapIndex").value("Conventions", str), "Swap", "OIS")
        index = swap.value("Index", self.index)
        if index.currency != written[:3] or swap.all("FloatFrequency"):
            raise Unsupported(f"the swap rate {written[:60]} is not on plain swaps of its currency")
        fixed = {"fixed_frequency": swap.get("FixedFrequency", frequency) or Tenor(12)}
        return index, fixed | {"fixed_day_count": swap.value("FixedDayCounter", day_count)}

    @cached_property
    def fx_indices(self) -> dict[str, Element]:
        """These FX conventions are named after an index, such as FX-ECB-EUR-USD, and are for its fixings."""
        named = {name: fx_index_named(name) for name, element in self._by_id.items() if element.tag == "FX"}
        return {name: self._by_id[name] for name, index in named.items() if index and index.publisher}

    @cached_property
    def fx_pairs(self) -> dict[frozenset[str], Element]:
        """A pair has its generic index's conventions, as in ORE, or else those of it with the first Id."""
        names = sorted(self._by_id, key=lambda name: (not name.startswith("FX-GENERIC-"), name), reverse=True)
        return {
            frozenset(each.text for each in element.all("SourceCurrency", "TargetCurrency")): element
            for element in map(self._by_id.__getitem__, names)
            if element.tag == "FX"
        }
