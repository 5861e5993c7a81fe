"""This module reads a set-up's calendar adjustments, IBOR fallbacks and netting sets."""

from collections.abc import Collection

from riskbatch.errors import Unsupported
from riskbatch.files.xml_file import Element
from riskbatch.market.conventions.dates import iso
from riskbatch.market.conventions.holiday_sources import FIRST_DAY, LAST_DAY
from riskbatch.readers.ore import words
from riskbatch.readers.ore.setup.caveats import Caveats, Keys
from riskbatch.readers.ore.setup.conventions import Conventions
from riskbatch.readers.ore.setup.files import NOT_HONOURED, check_is_read
from riskbatch.readers.translation import number


def calendar_keys(root: Element, caveats: Caveats) -> Keys:
    """Return the job key `calendars`. A calendar that is not shipped is left out, and what names it is refused."""
    changes: dict[str, dict[int, str]] = {}
    for element in root.all("Calendar"):
        try:
            name = words.calendar_name(element.attributes.get("name", ""))
        except Unsupported:
            continue
        if "+" in name or element.get("BaseCalendar", str) not in (None, element.attributes["name"]):
            caveats.doubt("trades", f"the calendar {name} is shipped, and the set-up's new one is not applied")
            continue
        for tag, key in (("AdditionalHolidays", "holidays"), ("AdditionalBusinessDays", "business_days")):
            dates = (each.parsed(words.date) for each in element.within(tag).all("Date"))
            changes.setdefault(name, {}).update({day: key for day in dates if FIRST_DAY <= day <= LAST_DAY})
        check_is_read(element)
    return {
        name: {key: [iso(day) for day in sorted(days) if days[day] == key] for key in dict.fromkeys(days.values())}
        for name, days in changes.items()
        if days
    }


def fallback_keys(root: Element, conventions: Conventions, projected: Collection[str], caveats: Caveats) -> Keys:
    """Return the job key `fallbacks` for the indices that have curves. The file replaces every shipped fallback."""
    if not root.children:
        return {}
    keys: Keys = {"all": "off"}
    switches = root.within("GlobalSettings")
    if switches.get("EnableIborFallbacks", words.flag) is False:
        return keys
    for element in root.within("Fallbacks").all("Fallback"):
        try:
            index = element.value("IborIndex", conventions.index)
        except NOT_HONOURED:
            continue  # no trade can be on it
        if index.name not in projected:
            continue
        try:
            rate, spread = element.value("RfrIndex", conventions.index), element.value("Spread", number)
            is_usual = {rate.day_count, index.day_count} <= {"ACT/360", "ACT/365F"} and abs(spread) <= 0.03
            if not (is_usual and rate.is_overnight and rate.currency == index.currency and rate.name != index.name):
                raise Unsupported(f"a fallback to {rate.name} plus {spread:g} is not supported")
            date = iso(element.value("SwitchDate", words.date))
            check_is_read(element)
        except NOT_HONOURED as error:
            caveats.fail("trades", f"the fallback of {index.name} cannot be read: {error}", name=index.name)
            continue
        keys[index.name] = {"index": rate.name, "spread": spread, "date": date}
        if switches.get("UseRfrCurveInTodaysMarket", words.flag) is False:
            why = f"{index.name} falls back on the curve of {rate.name}, though UseRfrCurveInTodaysMarket is off"
            caveats.doubt("trades", why, name=index.name)
    return keys


def collateral_indices(root: Element) -> dict[str, str]:
    """Return ORE's name for the index that collateral earns, by each netting set that has an active CSA, or nothing."""
    indices = {}
    for element in root.all("NettingSet"):
        name = element.get("NettingSetId", str) or element.within("NettingSetDetails").value("NettingSetId", str)
        if element.get("ActiveCSAFlag", words.flag):
            indices[name] = element.within("CSADetails").get("Index", str) or ""
    return indices
