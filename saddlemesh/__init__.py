"""An emulator of edge-device meshes that solve one constrained convex problem together.

These names are the public API. They load on first use, since every device imports this package.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from saddlemesh.orchestrator.results.result import Result
    from saddlemesh.orchestrator.runners.run import run
    from saddlemesh.orchestrator.study.running import study
    from saddlemesh.scenarios.errors import InputError
    from saddlemesh.scenarios.loading.scenario import Scenario

__all__ = ["InputError", "Result", "Scenario", "run", "study"]

_HOMES = {
    "InputError": "scenarios.errors",
    "Result": "orchestrator.results.result",
    "Scenario": "scenarios.loading.scenario",
    "run": "orchestrator.runners.run",
    "study": "orchestrator.study.running",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'saddlemesh' has no attribute {name!r}")
    return getattr(import_module(f"saddlemesh.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
