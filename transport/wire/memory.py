"""The wire of sim mode: a table of receivers in one process."""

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
        self._frames: dict[tuple[float, int], list[bytes]] = {}  # by time and receiver

    def send_at(self, when: float, peer: int, frame: bytes) -> None:
        arrival = (when, peer)
        if frames := self._frames.get(arrival):
            frames.append(frame)
        else:
            self._frames[arrival] = [frame]
            self._clock.deliver_at(when, self._deliver, arrival)

    def _deliver(self, arrival: tuple[float, int]) -> None:
        _, peer = arrival
        receive = self.routes[peer]
        for frame in self._frames.pop(arrival):
            receive(frame)


class TimedMemoryWire(MemoryWire):
    """It is a `TimedWire`."""

    def __init__(self, held: HeldFrames, me: int) -> None:
        super().__init__(held.routes, me)
        self.send_at = held.send_at
