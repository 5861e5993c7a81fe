"""A quote that builds no curve should still agree with it. If it does not, one of them is wrong or is misread."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from riskbatch.errors import InputError, PricingError
from riskbatch.market.conventions.dates import years
from riskbatch.market.conventions.indices import Index
from riskbatch.market.curves.discount import Curves
from riskbatch.market.curves.layout import lay_out_curve
from riskbatch.market.fixings import Fixings
from riskbatch.market.market_data import MarketData, quoted_values
from riskbatch.market.quotes import Quote

_LEAST_MISS, _LEAST_WORTH = 2e-4, 5e-4  # in the rate, and of notional


def missed_quotes(
    data: MarketData, curves: Curves, spares: Sequence[Quote], indices: Mapping[str, Index], fixings: Fixings
) -> Iterator[tuple[str, int, str]]:
    """Yield a curve's name, the date up to which it agrees with its unused quotes, and the reason why no further."""
    used = {row for layout in data.curves for row in layout.rows.tolist()}
    unused = [quote for row, quote in enumerate(data.quotes) if quote.part.kind == "curve" and row not in used]
    misses: dict[str, list[tuple[int, float, Quote]]] = {}
    by_currency: defaultdict[str, list[Quote]] = defaultdict(list)
    for quote in data.quotes if unused or spares else ():
        by_currency[quote.currency(indices)].append(quote)
    spots = [quote for quote in data.quotes if quote.kind == "fx_spot"]
    for quote in (*unused, *spares):
        if (own := data.curve_by_name.get(quote.curve_name)) is None or own.name != quote.curve_name:
            continue
        try:
            beside = by_currency[data.currency_of(own.name)] + spots
            alone = lay_out_curve([(0, quote)], own.definition, beside, indices, fixings, data.curve_settings)
            miss = quoted_values([quote, *spots], data.curve_settings, data.as_of)[0] - float(alone.implied(curves)[0])
        except InputError as error:
            if not (isinstance(quote.expiry, int) or isinstance(quote.tenor, int)):  # a dated one has only expired
                yield own.name, data.as_of, f"the curve leaves out {error.problems[0].cause}"
            continue
        except PricingError:
            continue  # its other curve is not there
        start = data.as_of if alone.swaps is None else int(alone.swaps.start[0])
        if abs(miss) > _LEAST_MISS and abs(miss) * years(alone.nodes[0] - start) > _LEAST_WORTH:
            misses.setdefault(own.name, []).append((int(alone.nodes[0]), miss, quote))
    for name, found in misses.items():
        _, miss, quote = max(found, key=lambda each: abs(each[1]))
        nodes = data.curve_by_name[name].blank.dates
        before = nodes[max(int(np.searchsorted(nodes, min(end for end, _, _ in found) - 14)) - 1, 0)]
        against = f" against {quote.basis_index}" if quote.basis_index else ""
        more = f", and {len(found) - 1} more such quotes" * (len(found) > 1)
        why = f"the curve leaves out {quote.label}{against}, and misses it by {1e4 * abs(miss):.1f} bp"
        yield name, int(before), why + more
