"""Checks before the run that an algorithm can solve the problem, by what it declares."""

from math import inf

from saddlemesh.agents.algorithms.base import BaseAlgorithm
from saddlemesh.agents.algorithms.dapdb.scalar.safe_step import safe_step
from saddlemesh.agents.algorithms.dapdb.steps import Steps
from saddlemesh.agents.problem.interfaces import Prox
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.prox import ZeroFunction
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.topology.layout import Layout


def check_fit(algorithm: type[BaseAlgorithm], instance: Instance, layout: Layout) -> None:
    """Raises InputError if a device has something that the algorithm cannot handle."""
    for name, problem in zip(layout.names, instance.problems, strict=True):
        if part := _unsupported_part(algorithm, problem, instance.problems[0].phi):
            message = f"device {name} has {part}, which {algorithm.name} cannot handle; use dapdb"
            raise InputError(message, ("name",))


def check_safe_steps(steps: Steps, instance: Instance, layout: Layout) -> None:
    """Raises InputError unless every device can compute the paper's τ̂."""
    for name, problem in zip(layout.names, instance.problems, strict=True):
        # Only whether the bound is finite decides whether τ̂ exists.
        bound = inf if problem.dual_bound is None else 1.0
        try:
            safe_step(problem, steps.constants, steps.zeta, bound)
        except ValueError as error:
            fix = "give tau, or use dapdb with steps: auto"
            raise InputError(f"device {name} has no τ̂: {error}; {fix}") from None


def lipschitz_constants(algorithm: type[BaseAlgorithm], instance: Instance) -> list[float]:
    """Each device's L_f. Raises InputError if the algorithm can derive no step from them."""
    try:
        constants = [problem.cost.lipschitz() for problem in instance.problems]
        divisor = min(constants) if algorithm.lipschitz_constants == "each" else max(constants)
        if not divisor:
            raise ValueError("a linear cost sets no scale")
    except ValueError as error:
        raise InputError(f"{algorithm.name} cannot find its step: {error}; give tau") from None
    return constants


def _unsupported_part(
    algorithm: type[BaseAlgorithm], problem: LocalProblem, first_phi: Prox
) -> str:
    """What the problem has that the algorithm cannot handle, or "" if there is nothing."""
    if problem.constraints and not algorithm.handles_constraints:
        return "constraints"
    if problem.start.size > problem.shared and not algorithm.handles_private_variables:
        return "private variables"
    if algorithm.prox_terms == "none" and not isinstance(problem.phi, ZeroFunction):
        return "a prox term, such as l1 or a box"
    if algorithm.prox_terms == "identical" and codec.dumps(problem.phi) != codec.dumps(first_phi):
        return "a prox term that differs from the others'"
    if not algorithm.handles_any_user_class:
        nonlinear = [constraint for constraint in problem.constraints if not constraint.affine]
        if any(hasattr(part, "plugin") for part in (problem.phi, *nonlinear)):
            return "a class of yours as its prox term or as a nonlinear constraint"
    return ""
