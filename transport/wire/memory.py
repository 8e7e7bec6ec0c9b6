"""The wire of sim mode: a table of receivers in one process."""

from collections.abc import Callable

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
