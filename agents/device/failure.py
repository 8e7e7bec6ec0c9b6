"""An exception, as the one line that a user sees."""

import traceback
from pathlib import Path

_LAYERS = ("agents", "orchestrator", "scenarios", "transport")
_NOT_THE_USERS = (
    str(Path(traceback.__file__).parent),
    *(str(Path(__file__).parents[2] / layer) for layer in _LAYERS),
)


def failure_message(error: BaseException) -> str:
    """The type and text of the error, with its place in the user's code if it came from there."""
    stack = traceback.extract_tb(error.__traceback__)
    frames = [frame for frame in stack if "site-packages" not in frame.filename]
    # The message of an error that the mesh raises for a user's call needs the place of that call.
    own = [frame for frame in frames if not frame.filename.startswith(_NOT_THE_USERS)] or frames
    place = f" (at {own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
