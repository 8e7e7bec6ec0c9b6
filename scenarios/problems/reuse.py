"""Keeps the results of the work on matrices from one period to the next.

In most control problems only the vectors change. The code that builds a problem therefore does its
work on matrices in functions marked `reused`, which are plain functions outside `Memo.active`.
"""

import hashlib
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy import sparse

_Function = TypeVar("_Function", bound=Callable[..., Any])
_MAX_KEY_BYTES = 1024  # of an array that is kept whole in a key

_active: ContextVar["Memo | None"] = ContextVar("memo", default=None)


class Memo:
    """The results of the `reused` calls in its present block, and in the one before."""

    def __init__(self) -> None:
        self._earlier: dict[Hashable, Any] = {}
        self._present: dict[Hashable, Any] = {}

    @contextmanager
    def active(self) -> Iterator[None]:
        """A block in which a `reused` function is not called again for equal arguments."""
        self._earlier = self._present
        self._present = {}
        token = _active.set(self)
        try:
            yield
        finally:
            _active.reset(token)
            self._earlier = {}

    def call(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        key = (function, _key(arguments))
        if key not in self._present:
            is_known = key in self._earlier
            self._present[key] = self._earlier[key] if is_known else function(*arguments)
        return self._present[key]


def reused(function: _Function) -> _Function:
    """Mark a function whose result depends only on its arguments, and is never changed later.

    They are positional: arrays, CSR or CSC matrices, hashable values, or lists and tuples of those.
    """

    @wraps(function)
    def wrapper(*arguments: Any) -> Any:
        memo = _active.get()
        return memo.call(function, arguments) if memo else function(*arguments)

    return cast(_Function, wrapper)


def _key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        data = value.tobytes()
        if len(data) > _MAX_KEY_BYTES:
            data = hashlib.sha256(data).digest()
        return value.dtype, value.shape, data
    if isinstance(value, list | tuple):
        return tuple(map(_key, value))
    if sparse.issparse(value):
        return value.format, value.shape, _key(value.data), _key(value.indices), _key(value.indptr)
    return value
