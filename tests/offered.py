"""Prints every argument, flag, job key and column that a build offers, one on each line."""

import inspect
import typing

import typer
from pydantic import BaseModel

import riskbatch
from riskbatch.cli.main import app
from riskbatch.job.schema import JobSettings
from riskbatch.models.registry import model_types, settings_class
from riskbatch.products.booking.trade_types import TRADE_TYPES
from riskbatch.scenarios.shocks import Shock


def keys(prefix, kind, within=()):
    """The fields of a section and of those inside it, and each word that one may be."""
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"{prefix}={word}" for word in typing.get_args(kind))
    elif inspect.isclass(kind) and issubclass(kind, BaseModel) and kind not in within:
        for name, field in kind.model_fields.items():
            yield f"{prefix}.{field.alias or name}"
            yield from keys(f"{prefix}.{field.alias or name}", field.annotation, (*within, kind))
    else:
        for each in typing.get_args(kind):
            yield from keys(prefix, each, within)


def offered():
    for name in riskbatch.__all__:
        yield f"python {name}"
        if inspect.isfunction(function := getattr(riskbatch, name)):
            for place, each in enumerate(inspect.signature(function).parameters.values()):
                yield f"python {name} {each.name}="
                if each.kind is each.POSITIONAL_OR_KEYWORD:
                    yield f"python {name} {each.name} at {place}"
                if each.default is not each.empty:
                    yield f"python {name} without {each.name}"
    for name, command in typer.main.get_command(app).commands.items():
        yield f"command {name}"
        yield from (f"command {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-")
    yield from keys("job", JobSettings)
    yield from keys("shock", Shock)
    for name in model_types():
        yield from keys(f"model {name}", settings_class(name))
    for name, kind in TRADE_TYPES.items():
        yield from (f"trade {name} {column}" for column in (*kind.required, *kind.optional))


if __name__ == "__main__":
    print(*sorted(set(offered())), sep="\n")
