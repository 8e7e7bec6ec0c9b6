"""What users are offered says what it takes and returns, and has an example that runs."""

import doctest
import inspect
import re

import pytest

import saddlemesh
from saddlemesh.agents.algorithms.network import Network, Place
from saddlemesh.agents.problem.interfaces import Constraint, Cost, Prox
from saddlemesh.agents.problem.local import LocalProblem

PUBLIC = [getattr(saddlemesh, name) for name in saddlemesh.__all__]
INTERFACES = [Network, Place, LocalProblem, Cost, Prox, Constraint]


def methods_of(owners):
    return [
        getattr(owner, name)
        for owner in owners
        if inspect.isclass(owner)
        for name in vars(owner)
        if not name.startswith("_") and inspect.isroutine(getattr(owner, name))
        if hasattr(getattr(owner, name), "__qualname__")  # a cached property has none
    ]


def qualified(item):
    return getattr(item, "__qualname__", item.__name__)


@pytest.mark.parametrize("item", PUBLIC + methods_of(PUBLIC + INTERFACES), ids=qualified)
def test_parameters_and_result_are_described(item):
    text = inspect.getdoc(item)
    signature = inspect.signature(item)
    names = [name for name in signature.parameters if name != "self" and name[0] != "_"]
    assert [name for name in names if not re.search(rf"(?m)^(\w+, )*\**{name}\b", text)] == []
    if not inspect.isclass(item) and signature.return_annotation is not None:
        assert "Returns\n---" in text


@pytest.mark.parametrize(
    "item", [saddlemesh, *PUBLIC, *methods_of(PUBLIC), *INTERFACES], ids=qualified
)
def test_example_runs(item):
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(item), {}, qualified(item), "", 0)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted > 0
    assert failed == 0
