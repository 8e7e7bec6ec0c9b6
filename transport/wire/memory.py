"""The wire of sim mode: a table of receivers in one process."""

from collections import defaultdict
from collections.abc import Callable

from saddlemesh.transport.clocks.clock import Clock

Routes = dict[int, Callable[[bytes], None]]  # each node's receiver, by its id


def discard(frame: bytes) -> None:
    """The receiver of a node that is down."""


class MemoryWire:
    """Node `me`'s end of the wire. With `me` None, frames reach it only through `receive`."""

    def __init__(self, routes: Routes, me: int | None) -> None:
        self._routes = routes
        self._me = me
        self.receive: Callable[[bytes], None] = discard

    def send(self, peer: int, frame: bytes) -> None:
        self._routes[peer](frame)

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self.receive = receive
        if self._me is not None:
            self._routes[self._me] = receive


class HeldFrames:
    """The delayed frames of all nodes. Those that reach a node at one time arrive together.

    In a large mesh, that brings the node's state into the processor's cache once for all of them.
    """

    def __init__(self, routes: Routes, clock: Clock) -> None:
        self.routes = routes
        self._clock = clock
        self._frames: dict[float, dict[int, list[bytes]]] = defaultdict(dict)  # by time and peer

    def send_at(self, when: float, peer: int, frame: bytes) -> None:
        by_peer = self._frames[when]
        if frames := by_peer.get(peer):
            frames.append(frame)
        else:
            by_peer[peer] = [frame]
            self._clock.deliver_at(when, self._deliver, when, peer)

    def _deliver(self, when: float, peer: int) -> None:
        by_peer = self._frames[when]
        frames = by_peer.pop(peer)
        if not by_peer:
            del self._frames[when]
        receive = self.routes[peer]
        for frame in frames:
            receive(frame)


class TimedMemoryWire(MemoryWire):
    """It is a `TimedWire`."""

    def __init__(self, held: HeldFrames, me: int) -> None:
        super().__init__(held.routes, me)
        self.send_at = held.send_at
