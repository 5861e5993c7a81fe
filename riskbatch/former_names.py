"""Plug-in models can still import these modules under the names that an earlier release gave them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, cast

_VOLATILITY = "caplet_surface", "mid_curve", "smiles", "swaption_cube"
_CALIBRATION = "corrected_fit", "followed_fit", "nearby_options", "smile_options"
MOVED = {
    **{f"market.{name}": f"market.conventions.{name}" for name in ("calendars", "dates", "indices", "schedule")},
    **{f"market.{name}": f"market.volatility.{name}" for name in _VOLATILITY},
    "market.bootstrap": "market.curves.bootstrap",
    "market.curve_instruments": "market.curves.instruments",
    "models.calibration_options": "models.calibration.options",
    **{f"models.{name}": f"models.calibration.{name}" for name in _CALIBRATION},
}
_PACKAGE = "riskbatch."


class FormerNames:
    """This import hook gives the same module object under a former name, so classes are the same under both."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_former = fullname.startswith(_PACKAGE) and fullname.removeprefix(_PACKAGE) in MOVED
        return ModuleSpec(fullname, cast(Any, self)) if is_former else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_PACKAGE + MOVED[module.__name__.removeprefix(_PACKAGE)])


def keep_former_names() -> None:
    sys.meta_path.append(FormerNames())
