"""What zmq mode starts for each node: `python -m saddlemesh.agents.node.process FOLDER PORT`."""

import os
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from select import select

from saddlemesh.agents.device.bundle import BUNDLE_FILE, AirBundle, DeviceBundle, decode
from saddlemesh.agents.node.node import Departure, Node
from saddlemesh.transport.wire.addresses import CHANNELS, Address


def _wait_for_end_of_input() -> None:
    """It does not read, since on Windows a blocked read can hang imports and the exit."""
    if sys.platform == "win32":
        import _winapi
        import msvcrt

        with suppress(OSError):  # the pipe is broken
            while True:
                _winapi.PeekNamedPipe(msvcrt.get_osfhandle(0))
                time.sleep(0.2)
    else:
        select([0], [], [])


def _exit_with_parent() -> None:
    """Standard input is a pipe that closes when the orchestrator ends, however it ends."""
    _wait_for_end_of_input()
    os._exit(0)


def main(folder: Path, observer_port: int) -> int:
    """Run the node whose bundle is in `folder`. Returns the exit status."""
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    bundle = decode((folder / BUNDLE_FILE).read_bytes())
    assert isinstance(bundle, DeviceBundle | AirBundle)
    observer = Address("127.0.0.1", observer_port - CHANNELS.index("control"))
    departure = Node(bundle, folder, {bundle.config.observer: observer}).run()
    return 0 if departure is Departure.STOPPED else 1


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), int(sys.argv[2])))
