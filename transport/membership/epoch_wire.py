"""Sorts the frames of the neighbour channel by their epoch.

An epoch's frames have the view's tag mixed into the id of the run, so they are no longer than
others. Beacons have the run's own id.
"""

from collections import deque
from collections.abc import Callable

from saddlemesh.transport.wire.frames import RUN, SCENARIO, Wire
from saddlemesh.transport.wire.memory import discard


def epoch_run_id(run: bytes, tag: bytes) -> bytes:
    """The id of the run in the frames of the epoch with this tag."""
    return (int.from_bytes(run) ^ int.from_bytes(tag)).to_bytes(len(run))


class EpochWire:
    """The `Wire` of the current epoch. Frames that belong to no epoch go to `on_other`.

    It keeps the last `most_early` frames of other epochs, since a neighbour may begin one sooner.
    """

    def __init__(
        self, wire: Wire, run: bytes, on_other: Callable[[bytes], None], most_early: int = 0
    ) -> None:
        self._early: deque[bytes] = deque(maxlen=most_early)
        self._wire = wire
        self._run = run
        self._on_other = on_other
        self._epoch_run = b""
        self._receive: Callable[[bytes], None] = discard
        wire.listen(self._on_frame)

    def switch_to(self, tag: bytes) -> None:
        """From now on, drop the frames of all epochs but this one."""
        self._epoch_run = epoch_run_id(self._run, tag)
        self._receive = discard

    def send(self, peer: int, frame: bytes) -> None:
        self._wire.send(peer, frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._receive = receive

    def replay(self) -> None:
        """Pass on the frames of this epoch that came before it began."""
        for _ in range(len(self._early)):
            self._on_frame(self._early.popleft())

    def _on_frame(self, frame: bytes) -> None:
        run = frame[RUN]
        if run == self._epoch_run:
            self._receive(frame)
        elif run == self._run or not self._run.startswith(frame[SCENARIO]):
            self._on_other(frame)
        else:
            self._early.append(frame)
