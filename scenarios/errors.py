"""The exception for bad input, which carries the key and the place of the bad value."""

from collections.abc import Iterator
from contextlib import contextmanager

from saddlemesh.scenarios.wording import printable

Key = tuple[str | int, ...]
"""The path to a value in a scenario, such as `("faults", 0, "at")`."""


class InputError(ValueError):
    """Bad input: a scenario, a study, an override, or a file that one of them names.

    Its text is `place: key: message`, without the parts that are unknown.

    Parameters
    ----------
    message : str
        What is wrong, and how to fix it.
    key : tuple of str and int, optional
        The path to the bad value, such as `("faults", 0, "at")`.
    place : str, optional
        Where the value was written: `file:line`, or a source such as `--set`.

    Attributes
    ----------
    message, key, place
        The parameters, as given.

    Examples
    --------
    >>> import saddlemesh
    >>> try:
    ...     saddlemesh.Scenario(topology="ring", problem="qp", neighbor={"loss": 2})
    ... except saddlemesh.InputError as error:
    ...     print(error.key)
    ...     print(error)
    ('neighbor', 'loss')
    neighbor.loss: 2 is not a probability; did you mean 2%?
    """

    def __init__(self, message: str, key: Key = (), place: str = "") -> None:
        super().__init__(message, key, place)
        self.message = message
        self.key = key
        self.place = place  # if empty, `Document.located` fills it in from the key

    def __str__(self) -> str:
        dotted_key = ".".join(map(str, self.key))
        return printable(": ".join(part for part in (self.place, dotted_key, self.message) if part))


@contextmanager
def under(*key: str | int) -> Iterator[None]:
    """Put `key` in front of the key of any InputError that the block raises."""
    try:
        yield
    except InputError as error:
        raise InputError(error.message, (*key, *error.key), error.place) from None
