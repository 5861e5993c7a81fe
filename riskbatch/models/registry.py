"""The registry finds model types by name. Other packages add theirs to the entry-point group `riskbatch.models`."""

from functools import cache
from importlib import import_module
from importlib.metadata import EntryPoint, entry_points
from typing import Any, NamedTuple

from riskbatch.errors import suggestion
from riskbatch.models.contract import ModelSettings

_GROUP = "riskbatch.models"


class _BuiltIn(NamedTuple):
    family: str
    settings: str  # a class in the family's settings.py
    calls: tuple[str, ...] = ("calibration",)  # the modules that this class calls, which need compiled code


_BUILT_IN = {
    "market": _BuiltIn("quoted", "MarketSettings", ()),
    "hull_white": _BuiltIn("hull_white", "HullWhiteSettings", ("calibration", "reverse")),
    "cheyette_dd": _BuiltIn("cheyette", "CheyetteSettings"),
    "cheyette_cev": _BuiltIn("cheyette", "CevSettings"),
    "cheyette_sv": _BuiltIn("cheyette", "StochasticSettings"),
    "cheyette_2f": _BuiltIn("cheyette_2f", "TwoFactorSettings", ("calibration", "response")),
    "sabr_mr": _BuiltIn("sabr_mr", "SabrMrSettings", ("calibration", "response")),
    "lmm": _BuiltIn("lmm", "LmmSettings", ("fitting",)),
    "lmm_sv": _BuiltIn("stochastic_lmm", "VarianceSettings", ("variance_fit",)),
    "lmm_stochastic_abcd": _BuiltIn("stochastic_lmm", "AbcdSettings", ("curve_fit",)),
    "lmm_two_regime": _BuiltIn("stochastic_lmm", "RegimeSettings", ("curve_fit",)),
    "markov_functional": _BuiltIn("markov_functional", "FunctionalSettings", ("spot_fit", "calibration")),
    "markov_functional_parametric": _BuiltIn("markov_functional", "ParametricSettings", ("parametric_fit",)),
}


class _OnFirstUse:
    """This proxy imports its module on first use.

    Under Python 3.11, threads can race in `importlib.util.LazyLoader`.
    """

    def __init__(self, module: str) -> None:
        vars(self)["_module"] = module

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        return getattr(import_module(self._module), name)

    def __setattr__(self, name: str, value: Any) -> None:
        setattr(import_module(self._module), name, value)

    def __delattr__(self, name: str) -> None:
        delattr(import_module(self._module), name)


def _defer_calibrations() -> None:
    """Put off importing the families' calibrations, and numba: checking and planning a job need only the settings."""
    for family, _, modules in _BUILT_IN.values():
        for module in modules:
            package = import_module(f"{_GROUP}.{family}")
            vars(package).setdefault(module, _OnFirstUse(f"{package.__name__}.{module}"))


@cache
def _entries() -> dict[str, EntryPoint]:
    _defer_calibrations()
    entries = {
        name: EntryPoint(name, f"{_GROUP}.{model.family}.settings:{model.settings}", _GROUP)
        for name, model in _BUILT_IN.items()
    }
    for entry in entry_points(group=_GROUP):
        entries.setdefault(entry.name, entry)
    return entries


def model_types() -> list[str]:
    return list(_entries())


def settings_class(model_type: str) -> type[ModelSettings]:
    if model_type not in _entries():
        raise ValueError(f"unknown model type '{model_type}'{suggestion(model_type, _entries())}")
    return _entries()[model_type].load()
