"""A cell says which curve it lacks, and how far past its quotes it reads one."""

from collections.abc import Collection, Mapping

from riskbatch.market.conventions.dates import iso
from riskbatch.market.market_data import MarketData
from riskbatch.market.quotes import Part
from riskbatch.market.rates import components
from riskbatch.products.product import Product
from riskbatch.remarks import Doubt, Remark

_NOTED_DAYS, _DOUBTED_SHARE, _DOUBTED_DAYS = 31, 0.1, 366  # the share is of the curve's length


def why_no_curve(names: Collection[str], data: MarketData | None) -> str:
    missing = sorted(name for name in names if data is None or name not in data.curve_by_name)
    lost = (data.lost.get(Part("curve", name)) for name in missing) if data else ()
    return next(filter(None, lost), f"the market has no curve quotes for {' or '.join(missing)}")


def _is_read(name: str, product: Product, data: MarketData) -> bool:
    """Return whether a curve matters to a product. That of its index does not, if it has only fixed payments."""
    rates = (single for leg in product.legs for each in leg.observed_rates() for _, single in components(each))
    discounting = (each for leg in product.legs for each, _ in leg.discounting_reads(data.links, data.discount_index))
    return name != product.index or name in discounting or any(name in single.last_dates() for single in rates)


def extrapolations(last: Mapping[str, int], product: Product, data: MarketData) -> list[Remark]:
    """Return a note for each curve that is read over a month past its quotes, and a doubt if that is well past."""
    ends: dict[tuple[str, int], int] = {}
    for name, end in last.items():
        limit = data.last_quoted.get(name)
        if limit and end > limit[1] + _NOTED_DAYS and (name == data.discount_index or _is_read(name, product, data)):
            ends[limit] = max(end, ends.get(limit, end))
    remarks: list[Remark] = []
    for (name, node), end in sorted(ends.items()):
        text = f"the {name} curve is extrapolated from {iso(node)} to {iso(end)}"
        remarks.append(Doubt(text) if end - node > min(_DOUBTED_SHARE * (node - data.as_of), _DOUBTED_DAYS) else text)
    return remarks
