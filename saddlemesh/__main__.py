"""`python -m saddlemesh`, and the `saddlemesh` command."""

from saddlemesh.orchestrator.cli.commands import main

__all__ = ["main"]

if __name__ == "__main__":
    main()
