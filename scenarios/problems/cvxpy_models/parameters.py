"""Reads the values of the user's parameters, and gives values to our copies of them.

A value is a NumPy array of its own, or a COO array for a parameter with `sparsity`.
"""

from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from saddlemesh.agents.device.reports import failure_message
from saddlemesh.scenarios.errors import InputError

Value: TypeAlias = Any


def read_value(parameter: Any, where: str) -> Value:
    """Raises InputError unless it has numbers in its shape. `where` names a model that has it."""
    subject = f"{where}: the parameter {parameter.name()}"
    try:
        value = parameter.value_sparse if _is_sparse(parameter) else parameter.value
        value = None if value is None else _copied(value, _is_sparse(parameter))
    except Exception as error:  # a `CallbackParam` runs the user's code
        raise InputError(f"{subject} cannot be read: {failure_message(error)}") from None
    if value is None:
        raise InputError(f"{subject} has no value; set its .value first")
    if value.shape != parameter.shape:
        raise InputError(
            f"{subject} has a value of shape {value.shape}; give one of shape {parameter.shape}"
        )
    if np.isnan(numbers_in(value)).any():
        raise InputError(f"{subject} has NaN in its value; give numbers")
    return value


def check_attributes(copy: Any, value: Value, where: str) -> None:
    """Raises InputError if an array was changed in place, against an attribute such as nonneg."""
    try:
        setattr(copy, "value_sparse" if _is_sparse(copy) else "value", value.copy())
    except ValueError as error:
        raise InputError(
            f"{where}: the parameter {copy.name()} has a value that CVXPY refuses: {error}"
        ) from None


def allow_fractions(copy: Any) -> None:
    """Let a boolean or integer parameter take a `generic_value`, which CVXPY might refuse."""
    if copy.attributes["boolean"] or copy.attributes["integer"]:
        relaxed = {"boolean": False, "integer": False, "nonneg": copy.is_nonneg()}
        copy.attributes = copy.attributes | relaxed


def store_value(copy: Any, value: Value) -> None:
    """Set the value without any check."""
    if _is_sparse(copy):
        copy.save_value(value, sparse_path=True)
    else:
        copy.save_value(value)


def generic_value(parameter: Any, rng: np.random.Generator) -> Value:
    """A value at which no coefficient is 0 unless it always is.

    It keeps the sign and the symmetry on which convexity depends. It is not whole, even for a
    boolean parameter, since `on` or `1 - on` would then be 0.
    """
    attributes = parameter.attributes
    shape = parameter.sparse_idx[0].shape if _is_sparse(parameter) else parameter.shape
    value: Value = rng.uniform(0.1, 0.9, shape)
    if parameter.is_complex():
        value = value * (not parameter.is_imag()) + 1j * rng.uniform(0.1, 0.9, shape)
    if any(attributes[key] for key in ("symmetric", "hermitian", "PSD", "NSD")):
        value = value @ value.conj().swapaxes(-1, -2)
    if attributes["diag"]:
        value = np.diag(value.diagonal())
    if attributes["NSD"] or parameter.is_nonpos():
        value = -value
    if _is_sparse(parameter):
        return sparse.coo_array((value, parameter.sparse_idx), shape=parameter.shape)
    return np.asarray(value)


def numbers_in(value: Value) -> Any:
    """The stored numbers."""
    return value if isinstance(value, np.ndarray) else value.data


def is_same(value: Value, other: Value) -> bool:
    """Whether two values of one parameter are equal."""
    return bool(numbers_in(value).tobytes() == numbers_in(other).tobytes())


def _is_sparse(parameter: Any) -> bool:
    return bool(parameter.attributes.get("sparsity"))


def _copied(value: Any, stays_sparse: bool) -> Value:
    dtype = complex if np.iscomplexobj(value) else float
    if stays_sparse:
        return value.astype(dtype, copy=True)
    return np.array(value.toarray() if sparse.issparse(value) else value, dtype)
