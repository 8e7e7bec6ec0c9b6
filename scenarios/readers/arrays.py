"""An array in a scenario: inline, a NumPy or SciPy object, or in a .npy, .npz or table file."""

from collections.abc import Callable, Mapping
from numbers import Real
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import PlainValidator, ValidationInfo
from scipy import sparse

from saddlemesh.agents.problem.matrices import Operator
from saddlemesh.scenarios.errors import InputError, Key
from saddlemesh.scenarios.fields.values import find_file, json_forms
from saddlemesh.scenarios.readers.array_files import ArrayFile, read_array_file, read_positions_file
from saddlemesh.scenarios.readers.numbers import is_number
from saddlemesh.scenarios.wording import describe_value

_Shape = tuple[int | None, ...]  # None stands for any length
_ANY_LENGTH = ("A", "args")  # the keys whose arrays may have any count of rows


def read_array(value: Any, info: ValidationInfo) -> Operator:
    """A dense or sparse array of finite floats, from any of the forms that a scenario allows."""
    array = _read_allowing_infinity(value, info)
    if np.isinf(_stored_entries(array)).any():
        raise InputError("this is infinite; give a finite number", _first_index(array, np.isinf))
    return array


def _read_positions(value: Any, info: ValidationInfo) -> Operator:
    source = _file_named_by(value, info)
    return read_array(read_positions_file(source, info.data.get("unit")) if source else value, info)


def _file_named_by(value: Any, info: ValidationInfo) -> ArrayFile | None:
    if isinstance(value, Mapping):
        return ArrayFile.model_validate(value, context=info.context)
    if isinstance(value, Path) or (isinstance(value, str) and not is_number(value)):
        return ArrayFile(path=find_file(value, info))
    return None


def _read_allowing_infinity(value: Any, info: ValidationInfo) -> Operator:
    if source := _file_named_by(value, info):
        value = read_array_file(source, has_known_length=info.field_name not in _ANY_LENGTH)
    array = _to_float_array(value)
    if np.isnan(_stored_entries(array)).any():
        raise InputError("NaN is not a number; give a finite one", _first_index(array, np.isnan))
    return array


def _to_float_array(value: Any) -> Operator:
    is_sparse = sparse.issparse(value)
    if not is_sparse and not hasattr(value, "__array__"):
        _nested_shape(value, ())
    array = sparse.csr_array(value) if is_sparse else np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise ValueError(f"the array holds {array.dtype} values; give real numbers")
    if is_sparse:
        return array.astype(float)
    return array.astype(float, order="C")  # BLAS rounds differently in Fortran order


def _stored_entries(array: Operator) -> Any:
    return array.data if sparse.issparse(array) else array


def _first_index(array: Operator, test: Callable[[Any], Any]) -> Key:
    """The index of the first entry that passes `test`, or no index for a sparse array."""
    if sparse.issparse(array):
        return ()
    return tuple(np.argwhere(test(array))[0].tolist())


def _nested_shape(value: object, key: Key) -> tuple[int, ...]:
    """The shape of nested lists. Raises InputError if they are ragged or hold a non-number."""
    if isinstance(value, np.ndarray):
        return tuple(value.shape)
    if not isinstance(value, list | tuple):
        if isinstance(value, bool) or not isinstance(value, Real):
            message = f"{describe_value(value)} is not a number; write one, with no quotes"
            raise InputError(message, key)
        return ()
    shapes = [_nested_shape(item, (*key, index)) for index, item in enumerate(value)]
    item_shape = shapes[0] if shapes else ()
    for index, shape in enumerate(shapes):
        if shape != item_shape:
            raise InputError(
                f"this is {_describe_shape(shape)}, but the first is "
                f"{_describe_shape(item_shape)}; make them alike",
                (*key, index),
            )
    return (len(value), *item_shape)


def shaped(array: Operator, shape: _Shape, *key: str | int) -> Operator:
    """Return `array` in `shape`, where None is any length, or raise InputError for `key`.

    A number fills a vector, a single row or column serves as a vector, and a vector as one row.
    """
    if len(shape) == 1:
        array = _as_vector(array, shape[0])
    elif len(shape) == 2 and array.ndim < 2 and shape[0] in (None, 1):
        array = array.reshape(1, -1)
    if not _has_shape(array, shape):
        message = f"this is {_describe_shape(array.shape)}; give {_describe_shape(shape)}"
        if len(shape) == 1 == array.ndim and array.shape[0] - 1 == shape[0] and array[0] == 0:
            message += ", or set header: true if pandas wrote the first 0 as the column's name"
        raise InputError(message, key)
    return array


def _as_vector(array: Operator, length: int | None) -> Operator:
    if sparse.issparse(array) and 1 in array.shape:
        array = array.toarray()
    if array.ndim == 0:
        return np.full(length or 1, array)
    if array.ndim == 2 and 1 in array.shape:  # a row or a column of a CSV file
        return array.ravel()
    return array


def _has_shape(array: Operator, shape: _Shape) -> bool:
    if array.ndim != len(shape) or 0 in array.shape:
        return False
    return all(wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True))


def _describe_shape(shape: _Shape) -> str:
    if not shape:
        return "one number"
    sizes = " × ".join("k" if size is None else str(size) for size in shape)
    return f"a list of {sizes}" if len(shape) == 1 else f"a {sizes} array"


_JSON_FORMS = json_forms(
    "array", {"type": "array"}, {"type": "number"}, {"type": "string"}, {"type": "object"}
)

Array = Annotated[Any, PlainValidator(read_array), _JSON_FORMS]
"""A dense or sparse array of finite floats."""

Bounds = Annotated[Any, PlainValidator(_read_allowing_infinity), _JSON_FORMS]
"""An array whose entries may be infinite."""

Positions = Annotated[Any, PlainValidator(_read_positions), _JSON_FORMS]
"""An array of x and y in metres. A table may also hold latitude and longitude."""
