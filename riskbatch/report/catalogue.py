"""This module describes the registered models: what each is, which products it prices and how, and its settings."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

from pydantic import BaseModel
from rich.console import Console

from riskbatch.models.contract import ModelSettings
from riskbatch.report.terminal import table

_METHOD_WORDS = {None: "no", "closed_form": "formula", "monte_carlo": "paths"}
_SHARED = {"type": "the model", "method": "`monte_carlo` simulates even what has a faster method"}


class CatalogueSection(NamedTuple):
    title: str
    summary: str
    columns: list[str]
    rows: list[list[str]]


def _default(value: Any) -> str:
    if isinstance(value, BaseModel):
        keys = value.model_dump(mode="json")
        return "its defaults" if isinstance(value, ModelSettings) else json.dumps(keys).replace('"', "")
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def sections(
    models: Mapping[str, type[ModelSettings]], methods: Mapping[str, Mapping[str, str | None]]
) -> list[CatalogueSection]:
    rows = [
        [f"`{name}`", *(_METHOD_WORDS.get(method, str(method)) for method in by_kind.values())]
        for name, by_kind in methods.items()
    ]
    summary = f"How each model prices each kind of product by default. Under `method`, {_SHARED['method']}."
    parts = [CatalogueSection("Products", summary, ["model", *next(iter(methods.values()))], rows)]
    for name, schema in models.items():
        settings = [
            [f"`{key}`", _default(field.default), field.description or ""]
            for key, field in schema.model_fields.items()
            if key not in _SHARED
        ]
        parts.append(
            CatalogueSection(
                name, (schema.__doc__ or "").strip().split("\n")[0], ["setting", "default", "meaning"], settings
            )
        )
    return parts


def print_sections(console: Console, parts: list[CatalogueSection]) -> None:
    for section in parts:
        rows = [[cell.replace("`", "") for cell in row] for row in section.rows]
        title = f"{section.title}: {section.summary.replace('`', '')}"
        console.print(table(title, section.columns, rows, len(section.columns)))


def as_markdown(parts: list[CatalogueSection]) -> str:
    lines = [
        "# Model settings",
        "",
        "`riskbatch models --markdown` writes this page. [Models](models.md) has the methods.",
    ]
    for section in parts:
        rows = [section.columns, ["---"] * len(section.columns), *section.rows]
        lines += ["", f"## {section.title}", "", section.summary, "", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join([*lines, ""])
