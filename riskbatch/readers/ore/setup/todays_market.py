"""This module reads which curves and surfaces one configuration of ORE's TodaysMarket uses, and for what."""

from typing import NamedTuple

from riskbatch.errors import suggestion
from riskbatch.files.xml_file import Element


class TodaysMarket(NamedTuple):
    """Each table holds a curve's specification, such as Yield/EUR/EUR1D, by what it is used for."""

    discounting: dict[str, str]
    forwarding: dict[str, str]
    named: dict[str, str]
    swap_rates: dict[str, str]  # the name of the index or curve that discounts each
    spots: dict[str, str]
    swaptions: dict[str, str]
    caps: dict[str, str]
    correlations: dict[str, str]


_SECTIONS = (
    "DiscountingCurves", "IndexForwardingCurves", "YieldCurves", "SwapIndexCurves", "FxSpots", "SwaptionVolatilities",
    "CapFloorVolatilities", "Correlations",
)  # fmt: skip


def configurations(root: Element) -> dict[str, Element]:
    """Return the configurations by name. There is a default one even if the file has none."""
    stated = {each.attributes.get("id", ""): each for each in root.all("Configuration")}
    return {"default": Element("Configuration", {}, root.line)} | stated


def _entries(root: Element, tag: str, name: str) -> dict[str, str]:
    sections = [each for each in root.all(tag) if each.attributes.get("id", "default") == name]
    return {
        key: entry.get("Discounting", str) or entry.text
        for section in sections
        for entry in section.children
        for attribute in ("key", "name", "pair", "currency")
        if (key := entry.attributes.get(attribute))
    }


def todays_market(root: Element, name: str) -> TodaysMarket:
    """Read a configuration. As in ORE, what it lacks is taken from the default one."""
    known = configurations(root)
    if name not in known:
        raise ValueError(f"there is no Configuration '{name[:60]}'{suggestion(name, known)}")
    ids = [[known[each].get(f"{tag}Id", str) or "default" for each in ("default", name)] for tag in _SECTIONS]
    return TodaysMarket(
        *(
            _entries(root, tag, usual) | _entries(root, tag, own)
            for tag, (usual, own) in zip(_SECTIONS, ids, strict=True)
        )
    )


def curve_id(specification: str) -> str:
    """Return the CurveId in a specification, which follows its type and any currency. A bare id stays as it is."""
    parts = specification.split("/", 1 if specification.startswith("Correlation/") else 2)
    return parts[-1] if len(parts) > 2 or parts[0] == "Correlation" else specification
