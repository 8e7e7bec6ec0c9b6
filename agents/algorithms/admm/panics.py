"""Clarabel may panic on a semidefinite cone near a tight tolerance, where it should give up."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def panics_raised_as(error_class: type[Exception]) -> Iterator[None]:
    """Rust's panic is no `Exception`, and its class cannot be imported."""
    try:
        yield
    except BaseException as error:
        if type(error).__name__ == "PanicException":
            raise error_class(str(error)) from None
        raise
