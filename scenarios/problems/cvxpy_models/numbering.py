"""Numbers the entries of the models' variables, in the order in which they first appear."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.agents.problem.matrices import Operator


class Numbering:
    """`by_name` has the number of each entry of each variable so far, or −1 for a fixed zero."""

    def __init__(self) -> None:
        self.by_name: dict[str, Indices] = {}
        self.ids: set[int] = set()
        self.count = 0

    def match(self, variables: Sequence[Any], T: Operator) -> tuple[Indices, Indices]:
        """The variables' entries and their columns in a canonical form that tracks them by T."""
        is_selection = (np.diff(T.indptr) <= 1).all() and (T.data == 1).all()
        assert is_selection, "CVXPY has replaced an entry by more than one of its own"
        columns = (T @ (1 + np.arange(T.shape[1]))).astype(np.intp) - 1
        numbers = [np.empty(0, np.intp)]
        start = 0
        for variable in variables:
            if variable.id not in self.ids:
                self._add(variable, columns[start : start + variable.size])
            numbers.append(self.by_name[variable.name()].ravel(order="F"))
            start += variable.size
        entries, first = np.unique(np.concatenate(numbers), return_index=True)
        return entries[entries >= 0], columns[first][entries >= 0]

    def _add(self, variable: Any, columns: Indices) -> None:
        distinct = np.flatnonzero(np.bincount(columns[columns >= 0]))
        numbers = np.where(columns >= 0, self.count + np.searchsorted(distinct, columns), -1)
        self.by_name[variable.name()] = numbers.reshape(variable.shape, order="F")
        self.ids.add(variable.id)
        self.count += distinct.size
