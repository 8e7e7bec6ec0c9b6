"""An array in a scenario: inline, a NumPy or SciPy object, or in a .npy, .npz or CSV file."""

from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo
from scipy import sparse

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.fields.section import Section
from saddlemesh.scenarios.fields.values import File, accepts, find_file
from saddlemesh.scenarios.readers.array_files import read_array_file
from saddlemesh.scenarios.readers.table import is_number
from saddlemesh.scenarios.wording import shown


class _Member(Section):
    path: File
    key: str | None = None


def _array(value: Any, info: ValidationInfo) -> Operator:
    if isinstance(value, Mapping):
        member = _Member.model_validate(value, context=info.context)
        value = read_array_file(member.path, member.key)
    elif isinstance(value, Path) or (isinstance(value, str) and not is_number(value)):
        value = read_array_file(find_file(value, info), None)
    if not sparse.issparse(value) and not hasattr(value, "__array__"):
        _check_nested(value, ())
    value = sparse.csr_array(value) if sparse.issparse(value) else np.asarray(value)
    if value.dtype.kind not in "biuf":
        raise ValueError(f"the array holds {value.dtype} values; give real numbers")
    # One memory order, since BLAS rounds differently for the other.
    value = value.astype(float) if sparse.issparse(value) else value.astype(float, order="C")
    if np.isnan(entries(value)).any():
        raise InputError("NaN is not a number; give a finite one", _where(value, np.isnan))
    return value


def read_array(value: Any, info: ValidationInfo) -> Operator:
    array = _array(value, info)
    if np.isinf(entries(array)).any():
        raise InputError("this is infinite; give a finite number", _where(array, np.isinf))
    return array


def entries(array: Operator) -> Any:
    return array.data if sparse.issparse(array) else array


def _where(array: Operator, test: Any) -> Key:
    return () if sparse.issparse(array) else tuple(np.argwhere(test(array))[0].tolist())


def _check_nested(value: object, key: Key) -> tuple[int, ...]:
    """The shape of lists of numbers."""
    if isinstance(value, np.ndarray):
        return tuple(value.shape)
    if not isinstance(value, list | tuple):
        if isinstance(value, bool) or not isinstance(value, Real):
            raise InputError(f"{shown(value)} is not a number; write one, with no quotes", key)
        return ()
    shapes = [_check_nested(item, (*key, index)) for index, item in enumerate(value)]
    for index, shape in enumerate(shapes):
        if shape != shapes[0]:
            fault = f"this is {_described(shape)}, but the first is {_described(shapes[0])}"
            raise InputError(f"{fault}; make them alike", (*key, index))
    return (len(value), *(shapes[0] if shapes else ()))


def shaped(array: Operator, shape: tuple[int | None, ...], *key: str | int) -> Operator:
    """`array` in that shape, where None is any length. A number fills a vector of known length."""
    if len(shape) == 1:
        array = array.toarray() if sparse.issparse(array) and 1 in array.shape else array
        if array.ndim == 0:
            array = np.full(shape[0] or 1, array)
        elif array.ndim == 2 and 1 in array.shape:  # a row or a column of a CSV file
            array = array.ravel()
    elif len(shape) == 2 and array.ndim < 2 and shape[0] in (None, 1):
        array = array.reshape(1, -1)
    fits = len(shape) == array.ndim and all(array.shape)
    if not fits or any(want not in (None, n) for want, n in zip(shape, array.shape, strict=True)):
        raise InputError(f"this is {_described(array.shape)}; give {_described(shape)}", key)
    return array


def _described(shape: tuple[int | None, ...]) -> str:
    sizes = " × ".join("k" if size is None else str(size) for size in shape)
    return {0: "one number", 1: f"a list of {sizes}"}.get(len(shape), f"a {sizes} array")


_FORMS = accepts("array", *({"type": form} for form in ("array", "number", "string", "object")))

Array = Annotated[Any, PlainValidator(read_array), _FORMS]
Bounds = Annotated[Any, PlainValidator(_array), _FORMS]
"""An array whose entries may be infinite."""
