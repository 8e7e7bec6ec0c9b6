"""A real-time node's sockets, and its talk with the observer. No iteration depends on that talk."""

import asyncio
import time

from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.agents.device.reports import Heartbeat, NodeStatus, ObserverCommand, read_message
from saddlemesh.agents.storage import codec
from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.wire.addresses import CHANNELS, Address, HostResolver
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import FrameKind, Framer
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

_KINDS = dict(zip(CHANNELS, FrameKind, strict=True))
_SMALL_BYTES = 64_000  # ample for anything on the flooding channel, and for orders


class ObserverClient:
    """With keys, peers are found by `addresses`. Without, all is on loopback, by directory."""

    def __init__(
        self,
        config: RunConfig,
        me: int,
        peers: dict[str, tuple[int, ...]],
        counters: Counters,
        addresses: dict[int, Address],
        keys: Keys | None,
    ) -> None:
        self._config = config
        self._peers = peers
        self._keyed = keys is not None
        limits = dict.fromkeys(CHANNELS, _SMALL_BYTES) | {"neighbor": config.frame_bytes}
        self.receiver_socket = receiver_socket = ReceiveSocket(counters, max(limits.values()), keys)
        self.ports = {name: Port(receiver_socket, _KINDS[name], limits[name]) for name in CHANNELS}
        self._numbers = tuple(
            receiver_socket.bind(addresses[me].on(channel).port if keys else 0)
            for channel in CHANNELS
        )
        self._routes = [
            (channel, peer, HostResolver(address.host), address.port)
            for channel, ids in (*peers.items(), ("control", (config.observer,)))
            for peer in ids
            if peer in addresses and (address := addresses[peer].on(channel))
        ]
        self._framer = Framer(FrameKind.CONTROL, config.run, me, [config.observer], counters)
        self._edition = 0
        self.zero: float | None = None  # when the run began, by time.monotonic
        self.heard_at = time.monotonic()
        self.dismissed = False
        self._waiter: asyncio.Future[None] | None = None
        self.ports["control"].listen(self._receive)

    @property
    def ready(self) -> bool:
        return all(route[2].ip for route in self._routes) if self._keyed else self._edition > 0

    def news(self, patience_s: float) -> "asyncio.Future[None]":
        """Done when orders change something, or after that long."""
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        loop.call_at(loop.time() + patience_s, wake, self._waiter)
        return self._waiter

    def send(self, message: object) -> None:
        observer = self._config.observer
        self.ports["control"].send(observer, self._framer.pack(observer, codec.dumps(message)))

    def beat(self, node_status: NodeStatus, leaving: bool = False) -> None:
        ready = self.ready
        for channel, peer, lookup, number in self._routes:
            if lookup.ip:
                self.ports[channel].connect(peer, lookup.ip, number)
        self.receiver_socket.count_refusals()
        elapsed_s = None if self.zero is None else time.monotonic() - self.zero
        self.send(Heartbeat(node_status, self._numbers, self._edition, ready, elapsed_s, leaving))

    def close(self) -> None:
        for channel, port in self.ports.items():
            port.close(linger_s=1.0 if channel == "control" else 0.0)
        self.receiver_socket.close()

    def _receive(self, frame: bytes) -> None:
        _, orders = read_message(self._framer, frame) or (None, None)
        if not isinstance(orders, ObserverCommand):
            return
        self.heard_at = time.monotonic()
        if orders.directory is not None and not self._keyed:
            self._edition = orders.edition
            for channel, ids in self._peers.items():
                for peer in ids:
                    number = orders.directory[peer][CHANNELS.index(channel)]
                    self.ports[channel].connect(peer, "127.0.0.1", number)
            wake(self._waiter)
        if orders.elapsed_wall_s is not None and self.zero is None and self.ready:
            self.zero = self.heard_at - orders.elapsed_wall_s
            wake(self._waiter)
        if orders.dismissed:
            self.dismissed = True
            wake(self._waiter)
