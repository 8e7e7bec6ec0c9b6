"""An emulator of edge-device meshes that solve one constrained convex problem together.

Each device holds its own cost and constraints, and exchanges vectors only with its neighbours,
over links with emulated delay and loss. By default the devices run the primal-dual method D-APDB.

The public API is the nine names of `__all__`. Start with `run`, which has an example. Each is
imported on first use, because every device process imports this package and must stay small.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from saddlemesh.orchestrator.results.result import Result
    from saddlemesh.orchestrator.runners.run import run
    from saddlemesh.orchestrator.runners.start import RunningMesh, start
    from saddlemesh.orchestrator.study.result import StudyResult
    from saddlemesh.orchestrator.study.running import study
    from saddlemesh.scenarios.errors import InputError
    from saddlemesh.scenarios.loading.scenario import Scenario
    from saddlemesh.scenarios.problems.cvxpy_models.compiler import from_cvxpy

__all__ = [
    "InputError",
    "Result",
    "RunningMesh",
    "Scenario",
    "StudyResult",
    "from_cvxpy",
    "run",
    "start",
    "study",
]

_DEFINING_MODULES = {
    "InputError": "scenarios.errors",
    "RunningMesh": "orchestrator.runners.start",
    "Result": "orchestrator.results.result",
    "Scenario": "scenarios.loading.scenario",
    "StudyResult": "orchestrator.study.result",
    "from_cvxpy": "scenarios.problems.cvxpy_models.compiler",
    "run": "orchestrator.runners.run",
    "start": "orchestrator.runners.start",
    "study": "orchestrator.study.running",
}


def __getattr__(name: str) -> object:
    if name not in _DEFINING_MODULES:
        raise AttributeError(f"module 'saddlemesh' has no attribute {name!r}")
    module = import_module(f"saddlemesh.{_DEFINING_MODULES[name]}")
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
