"""`python -m saddlemesh`, and the `saddlemesh` command."""

import signal
import sys

__all__ = ["main"]


def main() -> None:
    """Run the command line."""
    # The first process of a container never gets a signal without a handler, so set one at once.
    signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(130))
    from saddlemesh.orchestrator.cli import commands

    commands.main()


if __name__ == "__main__":
    main()
