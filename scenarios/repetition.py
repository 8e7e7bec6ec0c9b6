"""Whether the scenario that is being loaded repeats a run of release 0.1.0.

That release read some files in a way that is now refused or corrected. Its stored runs still
repeat, so each such place asks here. The answer is held per context, because arrays are read inside
pydantic's validators.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_repeated_release: ContextVar[object] = ContextVar("repeated_release", default=None)


@contextmanager
def repeating(release: object) -> Iterator[None]:
    """Load a scenario whose key `repeats` has this value."""
    token = _repeated_release.set(release)
    try:
        yield
    finally:
        _repeated_release.reset(token)


def repeats_0_1() -> bool:
    """Whether files are to be read as release 0.1.0 read them."""
    return _repeated_release.get() in ("0.1.0", "0.1.0-first")


def repeats_first_release() -> bool:
    """Whether they are to be read as the first of the two builds with that number read them."""
    return _repeated_release.get() == "0.1.0-first"
