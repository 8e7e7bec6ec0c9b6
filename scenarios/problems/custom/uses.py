"""The key `uses` of a `custom` device: the shared entries that its x begins with.

The device's arrays may be written for that short x, or for all entries with zeros for the unused
ones. The second form is cut down to the first here.
"""

from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from saddlemesh.agents.problem.arrays import Indices
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.fields.section import Section

S = TypeVar("S", bound=Section)

# The keys that cannot be cut down, and so always refer to the short x.
_SHORT_ONLY = ("ball", "simplex", "group_lasso", "elastic_net", "prox", "class_")


def checked_uses(uses: list[int], dimension: int, private: int) -> Indices:
    """The entries. Raises InputError if one is out of range or repeated."""
    if not uses and not private:
        raise InputError("the device has no variable; list an entry, even if it only relays")
    seen = set()
    for index, entry in enumerate(uses):
        if not 0 <= entry < dimension:
            raise InputError(f"{entry} is no entry; count from 0 to {dimension - 1}", (index,))
        if entry in seen:
            raise InputError(f"{entry} is listed twice; keep one", (index,))
        seen.add(entry)
    if len(uses) == dimension and uses != sorted(uses):
        raise InputError("a list of all entries leaves their order in doubt; sort it, or omit it")
    return np.array(uses, np.intp)


class Narrower:
    """Cuts arrays that have all `width` variables down to those at `kept`."""

    def __init__(self, kept: Indices, width: int) -> None:
        self._kept = kept
        self._width = width
        self._has_cut = False
        self._short_only_key = ""

    def device(self, device: S) -> S:
        """The device's section for its short x. Raises InputError if it uses another entry."""
        narrowed = self._section(device)
        if self._has_cut and self._short_only_key:
            raise InputError(
                f"{self._short_only_key} sees only the used entries, but some arrays have all "
                f"{self._width} variables; write those for the {self._kept.size} that are used"
            )
        return narrowed

    def _section(self, section: S) -> S:
        changes = {}
        for key, value in section:
            if key in _SHORT_ONLY and value is not None:
                self._short_only_key = key.rstrip("_")
            elif value is not None:
                with under(key):
                    changes[key] = self._value(section, key, value)
        return section.model_copy(update=changes)

    def _value(self, section: Section, key: str, value: Any) -> Any:
        match key:
            case "cost":
                return self._section(value)
            case "constraints":
                return [self._item(index, item) for index, item in enumerate(value)]
            case "box":
                return [self._cut(value[0], 0, -np.inf), self._cut(value[1], 0, np.inf)]
            case "A" if hasattr(section, "b"):
                return self._cut(value, -1)
            case "A" | "Q" | "q" | "c" | "l1":
                return self._cut(self._cut(value, 0), -1)
            case "center" if value.shape == (self._width,):
                return value[self._kept]
            case "F" if value.ndim == 3:
                return np.concatenate((value[:1], self._cut(value[1:], 0)))
        return value

    def _item(self, index: int, section: S) -> S:
        with under(index):
            return self._section(section)

    def _cut(self, array: Any, axis: int, unused_value: float = 0.0) -> Any:
        if not array.ndim or array.shape[axis] != self._width or self._kept.size == self._width:
            return array
        self._has_cut = True
        differs = array != unused_value
        is_sparse = sparse.issparse(array)
        found = np.setdiff1d(differs.nonzero()[axis], self._kept)
        if found.size:
            raise InputError(f"this involves entry {found[0]}, which is not under uses; add it")
        if is_sparse:
            return array[self._kept] if axis == 0 else array[:, self._kept]
        return np.take(array, self._kept, axis)
