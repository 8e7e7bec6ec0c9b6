"""A temporary folder for the user's data, which goes however this process ends."""

import secrets
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from saddlemesh.agents.storage.store import make_folder
from saddlemesh.orchestrator.results.files import refused_if_unwritable

# Its input closes when this process ends, even by SIGKILL. Other processes take a moment to notice
# that, and may write until then.
_SWEEPER = """
import shutil, sys, time
sys.stdin.read()
for _ in range(20):
    shutil.rmtree(sys.argv[1], ignore_errors=True)
    time.sleep(0.1)
"""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A new private folder in TMPDIR. Raises UnwritableError if there can be none."""
    with writing_scratch():
        folder = Path(tempfile.gettempdir(), f"saddlemesh-{secrets.token_hex(8)}")
    with subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _SWEEPER, folder],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # so that it outlives a signal to this process's group
    ) as sweeper:
        try:
            with writing_scratch():
                make_folder(folder, private=True)
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)
            if not folder.exists():
                sweeper.kill()


def writing_scratch() -> AbstractContextManager[None]:
    """`refused_if_unwritable`, for writes in TMPDIR."""
    return refused_if_unwritable("set TMPDIR to another folder")
