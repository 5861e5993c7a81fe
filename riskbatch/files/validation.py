"""Pydantic's errors are turned into problems that have a place and a plain cause."""

from collections.abc import Mapping
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError

from riskbatch.errors import Problem, suggestion
from riskbatch.files.yaml_file import Document, KeyPath

Schema = TypeVar("Schema", bound=BaseModel)


def _keys_of(annotation: Any, path: KeyPath) -> list[str]:
    """Return the keys that the section at this path takes."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        if not path:
            return list(fields)
        return _keys_of(fields[str(path[0])].annotation, path[1:]) if path[0] in fields else []
    inner = get_args(annotation)
    return next((keys for part in inner for rest in (path, path[1:]) if (keys := _keys_of(part, rest))), [])


def _given_part(location: KeyPath, content: Any) -> KeyPath:
    """Return an error's location without the names that pydantic gives to the branches of a union."""
    path: list[str | int] = []
    for key in location:
        if (isinstance(content, Mapping) and key in content) or (isinstance(content, list) and isinstance(key, int)):
            content = content[key]  # type: ignore[index]
            path.append(key)
    return tuple(path)


def validate(
    schema: type[Schema], content: Any, document: Document, prefix: KeyPath, problems: list[Problem]
) -> Schema | None:
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        causes: dict[KeyPath, list[str]] = {}
        for error in failure.errors():
            path = _given_part(error["loc"], content)
            if error["type"] == "extra_forbidden":
                cause = f"unknown key{suggestion(str(path[-1]), _keys_of(schema, path[:-1]))}"
            elif error["type"] == "missing":
                path, cause = (*path, error["loc"][-1]), "this key is required"
            elif error["type"] in ("model_type", "dict_type"):
                cause = "expected keys and values"
            else:
                cause = error["msg"].removeprefix("Value error, ").replace("Input should be", "expected")
                if error["type"] != "value_error":
                    cause += f", not {error['input']!r:.60}"
            causes.setdefault((*prefix, *path), []).append(cause)
        for path, reasons in causes.items():
            key = ".".join(map(str, path))
            text = "; or ".join(dict.fromkeys(reasons))
            problems.append(Problem(document.place(*path), f"{key}: {text}" if key else text))
        return None
