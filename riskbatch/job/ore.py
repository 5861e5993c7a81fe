"""The job key `ore` gives a job the keys of an ORE set-up, under those that the job has itself."""

import os
import re
from collections.abc import Collection, Mapping
from io import BytesIO
from pathlib import Path
from typing import Annotated, Any, NamedTuple

from pydantic import PlainValidator

from riskbatch.errors import InputError, Problem
from riskbatch.files.sources import path_and_part
from riskbatch.files.validation import validate
from riskbatch.files.yaml_file import Document
from riskbatch.input_file import InputFile
from riskbatch.job.schema import Date
from riskbatch.market.conventions.indices import canonical_name
from riskbatch.models.units import Section

_START = 2**14  # bytes
_LIKE_ORE = {"models": ["market", "hull_white"], "primary_only": True}


def _path(given: Any) -> Any:
    if not isinstance(given, str | os.PathLike) or "\0" in os.fspath(given):
        raise ValueError("expected the path of ORE's run file")
    return given


class OreKeys(Section):
    run: Annotated[Any, PlainValidator(_path)]
    configuration: str | None = None  # of today's market, in place of the run file's `pricing`
    netting_sets: bool = False  # whether an active CSA chooses its trades' discounting


class _Date(Section):
    as_of: Date


class WithSetUp(NamedTuple):
    document: Document
    files: list[InputFile]
    notes: list[str]
    own_keys: Collection[str]  # that the job states itself


def _on_top(ours: Any, theirs: Any) -> Any:
    """Merge a job's keys over a set-up's. Only keys and values merge: a list or a word takes the other's place."""
    if not (isinstance(ours, Mapping) and isinstance(theirs, Mapping)):
        return ours
    spelt = {canonical_name(str(key)): key for key in ours}
    under = {spelt.get(canonical_name(key), key): value for key, value in theirs.items()}
    return under | {key: _on_top(value, under.get(key)) for key, value in ours.items()}


def _names(given: Any) -> set[str]:
    return {canonical_name(str(key)) for key in given} if isinstance(given, Mapping) else set()


def _less_overruled(keys: dict[str, Any], own: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what a job's own keys settle: the caveats of a curve that it redefines, and a currency's discounting."""
    curves = own["curves"] if isinstance(own.get("curves"), Mapping) else {}
    redefined = _names({name: 0 for name, given in curves.items() if _names(given) & {"QUOTES", "SPREAD"}})
    caveats = [x for x in keys.get("caveats", ()) if not (x["of"] == "curve" and x.get("name") in redefined)]
    keys = keys | {"caveats": caveats}
    if "default" in (collateral := keys.get("collateral", {})):
        default = {code: x for code, x in collateral["default"].items() if code not in _names(own.get("discount"))}
        keys["collateral"] = collateral | {"default": default}
    return keys if "models" in own else _LIKE_ORE | keys


def is_run_file(given: Any) -> bool:
    """Return whether a path is that of one of ORE's run files, by how the file starts."""
    try:
        with open(given, "rb") if isinstance(given, str | os.PathLike) and os.path.isfile(given) else BytesIO() as file:
            start = file.read(_START).decode("latin-1").replace("\0", "")
    except OSError:
        return False
    return bool(re.match(r"[^<]{0,9}\s*(<\?.*?\?>\s*|<!--.*?-->\s*)*+<ORE[\s>]", start, re.DOTALL))


def with_set_up(document: Document, folder: Path) -> WithSetUp:
    """Return a job with its set-up's keys in place of `ore`. One without that key comes back as it is."""
    own, problems = dict(document.content), list[Problem]()
    if (given := own.pop("ore", None)) is None:
        return WithSetUp(Document(document.name, own, document.places), [], [], own)
    chosen = validate(OreKeys, given if isinstance(given, Mapping) else {"run": given}, document, ("ore",), problems)
    date = validate(_Date, {"as_of": own["as_of"]}, document, (), problems) if "as_of" in own else None
    if chosen is None or problems:
        raise InputError(problems)
    # These are imported only here, so that other jobs start sooner.
    from riskbatch.readers.ore.setup.files import RunFile
    from riskbatch.readers.ore.setup.job_keys import read_set_up

    run = RunFile(path_and_part(chosen.run, folder)[0], document.place("ore"))
    set_up = read_set_up(run, None if date is None else date.as_of, chosen.configuration, chosen.netting_sets)
    places = {(key,): run.place for key in set_up.keys if key not in own} | document.places
    merged = Document(document.name, _on_top(own, _less_overruled(set_up.keys, own)), places)
    return WithSetUp(merged, run.files, set_up.notes, own)
