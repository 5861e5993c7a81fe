"""The top-level `models/`, `scenarios/` and `storage/` folders are found here, in a wheel or in a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).parent


def shipped(folder: str) -> Path:
    in_wheel = _PACKAGE / "_shipped" / folder
    return in_wheel if in_wheel.is_dir() else _PACKAGE.parent / folder


def shipped_files(folder: str) -> dict[str, Path]:
    """Return a folder's YAML files by their stems, which are the names that jobs use."""
    return {path.stem: path for path in sorted(shipped(folder).glob("*.yaml"))}
