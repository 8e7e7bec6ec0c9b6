"""An exception, as the one line that a user sees."""

import traceback


def failure_message(error: BaseException) -> str:
    """The type and text of the error, with its place in the user's code if it came from there."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename]
    place = f" (at {own[-1].filename}:{own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"
