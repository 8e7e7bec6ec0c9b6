"""The log of a deployed node or a container."""

import logging
import sys


def configure_logging(prefix: str = "") -> None:
    """Send saddlemesh's messages, and other libraries' warnings, to standard error."""
    logging.basicConfig(level=logging.WARNING, format=f"{prefix}%(message)s", stream=sys.stderr)
    logging.getLogger("saddlemesh").setLevel(logging.INFO)
