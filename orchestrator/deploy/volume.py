"""A node's Compose volume, through which the containers agree on which run is open.

Compose starts `setup` for any `up` or `start`, even of one service, and tells it nothing of the
other containers. Two things in each volume tell it instead:

- The file `run`. It is missing while `setup` prepares a run, then holds a label that is new for
  each run, and at last holds `ENDED`. The observer ends the run in its own volume, and `setup`
  copies that to the others.
- Locks. A node's container locks its folder while the node runs, and `setup` locks each `run` file.
  The kernel releases a lock however its holder ends, so a kill or a power cut leaves none behind.

`setup` keeps an open run if any node is running, and otherwise prepares a new one.
"""

import fcntl
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

ENDED = "ended"
POLL_S = 0.2  # how often a container looks at a volume


class NodeVolume:
    """The state of the run in the volume mounted at `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._run_file = folder / "run"

    def read_run(self) -> str:
        """The open run's label, or `ENDED`, or "" while a run is being prepared."""
        try:
            return self._run_file.read_text()
        except FileNotFoundError:
            return ""

    def write_run(self, label: str) -> None:
        """Replace the label at once, so that no reader sees a part of it."""
        temporary = self._run_file.with_suffix(f".{os.urandom(4).hex()}")
        temporary.write_text(label)
        temporary.chmod(0o644)
        temporary.replace(self._run_file)

    def clear_run(self) -> None:
        """Make the node's container wait for the next run."""
        self._run_file.unlink(missing_ok=True)

    def lock_as_node(self) -> AbstractContextManager[None]:
        """While this context is open, `node_is_running` is true in every container."""
        return _locked(self.folder)

    def node_is_running(self) -> bool:
        """Whether some process is within `lock_as_node`."""
        return _is_locked(self.folder)

    def lock_as_setup(self) -> AbstractContextManager[None]:
        """While this context is open and the label stays, `setup_is_running` is true."""
        return _locked(self._run_file)

    def setup_is_running(self) -> bool:
        """Whether some process is within `lock_as_setup` for the present label."""
        return _is_locked(self._run_file)


@contextmanager
def _locked(path: Path, operation: int = fcntl.LOCK_SH) -> Iterator[None]:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, operation)
        yield
    finally:
        os.close(descriptor)


def _is_locked(path: Path) -> bool:
    try:
        with _locked(path, fcntl.LOCK_EX | fcntl.LOCK_NB):
            return False
    except FileNotFoundError:
        return False
    except BlockingIOError:
        return True
