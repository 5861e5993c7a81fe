"""This module reads a job's models: a shipped set by name, a file of them, or the job's own entries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from riskbatch import limits
from riskbatch.errors import InputError, Problem, suggestion
from riskbatch.files.text import decode, read_bytes
from riskbatch.files.validation import validate
from riskbatch.files.yaml_file import Document, KeyPath, parse_yaml
from riskbatch.models.contract import ModelSettings
from riskbatch.models.registry import model_types, settings_class
from riskbatch.shipped import shipped_files


def named_document(name: str, shipped: str, folder: Path, document: Document, key: KeyPath) -> Document:
    """Load a shipped YAML file by its stem, or the user's own by its path."""
    files = shipped_files(shipped)
    if name not in files and not name.lower().endswith((".yaml", ".yml")):
        raise InputError.at(document.place(*key), f"{key[0]}: nothing is shipped as '{name}'{suggestion(name, files)}")
    path = files.get(name, folder / name)
    return parse_yaml(decode(read_bytes(path, limits.JOB_FILE_BYTES, document.place(*key)), str(path)), str(path))


def read_models(
    given: Any, document: Document, folder: Path, problems: list[Problem], defaults: Mapping[str, Any] | None = None
) -> dict[str, ModelSettings]:
    """Read the models. `defaults` are settings by type of model, for those that an entry leaves out."""
    prefix: KeyPath = ("models",)
    if isinstance(given, str) and given in model_types():
        given = [given]
    if isinstance(given, str):
        document, prefix = named_document(given, "models", folder, document, prefix), ()
        given = document.content
    if isinstance(given, list) and all(isinstance(name, str) for name in given):
        given = dict.fromkeys(given)
    if not isinstance(given, Mapping) or not given:
        cause = "models: expected a set's name, a list of model types, or each model's name and settings"
        raise InputError.at(document.place(*prefix), cause)
    models = {}
    for name, entry in given.items():
        path = (*prefix, name)
        try:
            if not isinstance(entry or {}, Mapping):
                raise ValueError("expected the model's settings, as in {type: lmm}")
            entry = {"type": name, **(entry or {})}
            entry = (defaults or {}).get(str(entry["type"]), {}) | entry
            schema = settings_class(str(entry["type"]))
        except (ValueError, ImportError) as error:
            problems.append(Problem(document.place(*path, "type"), f"{'.'.join(map(str, path))}: {error}"))
            continue
        if (settings := validate(schema, entry, document, path, problems)) is not None:
            models[str(name)] = settings
    return models
