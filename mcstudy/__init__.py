"""Monte Carlo studies of estimators on censored lifetime data."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Names load on first use, so that `mcstudy --help` does not wait for NumPy.
_HOMES = {
    "run": "api.running",
    "load": "api.running",
    "Results": "api.results",
    "analyze": "api.analyzing",
    "fit": "api.fitting",
    "plan": "api.planning",
    "censor": "api.censoring",
    "distribution": "api.distribution",
    "kl_divergence": "api.distribution",
    "method": "plugins.decorators",
    "scheme": "plugins.decorators",
    "measure": "plugins.decorators",
    "generator": "plugins.decorators",
    "InputError": "errors",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'mcstudy' has no attribute {name!r}")
    return getattr(import_module(f"mcstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
