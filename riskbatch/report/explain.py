"""This module prints the output of `riskbatch explain`: a trade's schedule, fixings, flows and calibration baskets."""

import numpy as np
from rich.console import Console

from riskbatch.analysis.formula_view import FormulaView
from riskbatch.analysis.trade_view import BondView, FutureView, LegView, ModelView, ProductView, TradeView
from riskbatch.market.conventions.dates import iso
from riskbatch.report.terminal import PagedTable, money, percent, say, table


def _named(name: str) -> str:
    return name if "leg" in name.lower().split() else f"{name} leg"


def _percent_or_blank(rate: float) -> str:
    return "" if np.isnan(rate) else percent(rate)


def _leg_table(view: LegView) -> PagedTable:
    leg, rates = view.leg, view.rates
    columns = {"start": map(iso, leg.start), "end": map(iso, leg.end), "pay": map(iso, leg.pay)}
    if rates is not None and view.forwards is not None:
        heading = "fixing" if np.array_equal(rates.fixing, rates.last_fixing) else "last fixing"
        columns[heading] = map(iso, rates.last_fixing)
        columns["index"] = map(str.__add__, map(percent, view.forwards), np.where(np.isnan(rates.known), " ", "*"))
    for name, forwards in view.formula_rates.items():
        columns[name] = map(_percent_or_blank, forwards.tolist())
    if view.observations is not None:
        columns["observed"] = map(str, view.observations)
    if leg.reset is not None and view.fx_rates is not None:
        marks = np.where(np.isnan(leg.reset.known), " ", "*")
        columns["fx fixing"] = map(iso, leg.reset.fixing)
        columns["fx rate"] = map(str.__add__, map("{:.6g}".format, view.fx_rates), marks)
    columns |= {
        "accrual": map("{:.6f}".format, leg.accrual),
        "notional": map(money, view.notionals),
        "coupon": map(percent, view.coupons),
        "amount": map("{:,.2f}".format, view.amounts),
        "discount": map("{:.6f}".format, view.discounts),
        "value": map("{:,.2f}".format, view.values),
    }
    if leg.is_cash:  # it has no period and no rate
        kept = "pay", "fx fixing", "fx rate", "amount", "discount", "value"
        columns = {name: columns[name] for name in kept if name in columns}
    worth = f"{view.value:,.2f}" + f" {leg.currency}" * bool(leg.valued_in)
    worth += f", or {view.converted:,.2f} {leg.valued_in}" * (leg.valued_in not in ("", leg.currency))
    basis = "" if leg.is_linear else " if every rate fixes at its forward"
    title = f"The {_named(leg.name)}, worth {worth}{basis}" + " (* is fixed)" * (rates is not None or bool(leg.reset))
    return table(title, list(columns), zip(*columns.values(), strict=True), 1 if leg.is_cash else 3)


def _print_formula(console: Console, view: FormulaView) -> None:
    say(console, f"The formula of the {_named(view.leg)}, as it was understood:")
    for text in view.texts:
        say(console, f"  {text}")
    say(console, f"It observes {'; '.join(view.observes) or 'no rate'}. It is priced as {view.priced_as}.")
    console.print()
    columns = {"period": map(str, view.periods), "start": map(iso, view.start), "end": map(iso, view.end)}
    columns["coupon"] = map(percent, view.coupons)
    columns |= {} if view.ends is None else {"ends": map({True: "yes", False: ""}.__getitem__, view.ends > 0)}
    if len(view.periods):
        title = "Its coupons if every rate fixes at its forward"
        console.print(table(title, list(columns), zip(*columns.values(), strict=True), 3))


def _print_product(console: Console, product: ProductView) -> None:
    for leg in (*product.legs, *product.apart):
        console.print(_leg_table(leg))
    if product.fixings:
        used = [[x.name, iso(x.date), f"{x.rate:.6g}" if x.is_fx else percent(x.rate)] for x in product.fixings]
        console.print(table("Fixings used", ["index", "date", "rate"], used, 2))
    if product.target_left is not None:
        console.print(f"{percent(product.target_left)} of the target is left; the tables above do not apply it.\n")
    if product.exercises:
        rows = [
            [iso(date), *("nothing" if start is None else iso(start) for start in starts)]
            for date, starts in product.exercises.items()
        ]
        console.print(table("Exercise", ["date", *(f"{_named(view.leg.name)} from" for view in product.legs)], rows, 3))


def _security_table(view: FutureView | BondView) -> PagedTable:
    if isinstance(view, FutureView):
        row = [percent(view.forward), f"{1e4 * view.convexity:.2f} bp", f"{view.price:.4f}"]
        return table("The future", ["forward", "convexity", "price"], [row], 0)
    clean, dirty, rate, spread = view.figures
    row = [
        view.curve,
        f"{1e4 * spread:.2f} bp",
        *map("{:.4f}".format, (clean, dirty - clean, dirty)),
        _percent_or_blank(rate),
    ]
    title = f"The bond, per 100 on {iso(view.settlement_date)}"
    return table(title, ["curve", "spread", "clean", "accrued", "dirty", "yield"], [row], 1)


def _print_models(console: Console, views: dict[str, ModelView]) -> None:
    for name, view in views.items():
        if (fit := view.fit) is not None:
            rows = [
                [label, percent(strike), f"{1e4 * market:.2f}", f"{1e4 * model:.2f}", f"{1e4 * (model - market):+.2f}"]
                for label, strike, market, model in zip(fit.labels, fit.strikes, fit.market, fit.model, strict=True)
            ]
            title = f"The calibration basket of {name}, in bp of normal volatility"
            console.print(table(title, ["option", "strike", "market", "model", "error"], rows))
    rows = [
        [name, view.method, view.message, "-" if view.value is None else f"{view.value:,.2f}"]
        for name, view in views.items()
    ]
    console.print(table("Models (a Monte Carlo value takes a run)", ["model", "method", "message", "pv"], rows, 3))


def print_trade(console: Console, view: TradeView) -> None:
    terms = ", ".join(f"{name} {value}" for name, value in view.trade.text.items() if name not in ("id", "rows"))
    say(console, f"{view.trade.id} as of {iso(view.as_of)}: {terms}")
    console.print()
    for formula in view.formulas:
        _print_formula(console, formula)
    if view.product is not None:
        _print_product(console, view.product)
    if view.security is not None:
        console.print(_security_table(view.security))
    if view.why_no_product is not None:
        console.print(f"Its cash flows cannot be shown: {view.why_no_product}\n")
    _print_models(console, view.models)
