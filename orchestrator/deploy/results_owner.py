"""Switches the observer's container from root to the user who should own the results."""

import logging
import os
import tempfile
from pathlib import Path

from saddlemesh.scenarios.errors import InputError

_COMPOSE_FILE = Path("/owner")  # mounted so that its owner can be read
_log = logging.getLogger("saddlemesh")


def become_results_owner(volume: Path, results: Path) -> None:
    """Become the Compose file's owner or, if that user cannot write to `results`, its owner.

    That user also gets the observer's `volume`. Raises InputError if neither user can write.
    """
    os.setgroups([])
    owner = _COMPOSE_FILE.stat()
    try:
        if results.stat().st_uid == 0:  # Docker creates a missing ./results as root
            os.chown(results, owner.st_uid, owner.st_gid)
        try:
            _try_writing(results, owner)
        except PermissionError:
            owner = results.stat()
            _try_writing(results, owner)
            _log.warning("./results belongs to user %d, so the results will too", owner.st_uid)
    except OSError as error:
        message = f"cannot write there ({error.strerror}); make it writable, or move it away"
        raise InputError(message, place="./results") from None
    for path in (volume, *volume.rglob("*")):
        os.chown(path, owner.st_uid, owner.st_gid)
    os.setgid(owner.st_gid)
    os.setuid(owner.st_uid)


def _try_writing(folder: Path, owner: os.stat_result) -> None:
    os.setegid(owner.st_gid)
    os.seteuid(owner.st_uid)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    finally:
        os.seteuid(0)
        os.setegid(0)
