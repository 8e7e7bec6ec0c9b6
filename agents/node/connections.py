"""A real-time node's connections: to its peers, and to the observer.

No iteration depends on the connection to the observer.
"""

import asyncio
import time
from collections.abc import Callable

from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.reports import NodeStatus
from saddlemesh.agents.node.messages import Heartbeat, ObserverCommand, order_records, read_message
from saddlemesh.agents.storage import codec
from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.context import Counters
from saddlemesh.transport.wire.addresses import ANY_LOCAL_PORT, CHANNELS, Address, HostResolver
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import FrameKind, Framer
from saddlemesh.transport.wire.outgoing import allow_open_files
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

_FRAME_KINDS = dict(zip(CHANNELS, FrameKind, strict=True))
_SMALL_BYTES = 64_000  # ample for anything on the flooding channel, and for a command


class Connections:
    """A port for each channel. `peers` has the nodes that `me` sends to, by channel.

    With keys, peers are found by `addresses`. Without, all nodes are on loopback, and the observer
    sends a directory of their ports. No `PeriodOrder` is longer than `order_bytes`.
    """

    def __init__(
        self,
        config: RunConfig,
        me: int,
        peers: dict[str, tuple[int, ...]],
        counters: Counters,
        addresses: dict[int, Address],
        keys: Keys | None,
        order_bytes: int = 0,
    ) -> None:
        allow_open_files(sum(map(len, peers.values())) + 1)
        self._peers = peers
        self.on_loopback = keys is None
        self.directory_version = 0
        limits = dict.fromkeys(CHANNELS, _SMALL_BYTES) | {"neighbor": config.frame_bytes}
        limits["control"] += order_bytes
        self.incoming = ReceiveSocket(counters, max(limits.values()), keys)
        self.ports = {
            channel: Port(self.incoming, _FRAME_KINDS[channel], limits[channel])
            for channel in CHANNELS
        }
        wanted = [addresses[me].on(channel) if keys else ANY_LOCAL_PORT for channel in CHANNELS]
        self.port_numbers = tuple(self.incoming.bind(own.port, own.interface) for own in wanted)
        if self.on_loopback:
            for number in self.port_numbers:
                self.incoming.bind_unix(number)

        self._routes: dict[tuple[str, int], tuple[HostResolver, int]] = {}
        for channel, ids in (peers | {"control": (config.observer,)}).items():
            for peer in ids:
                if peer in addresses:
                    host, number = addresses[peer].on(channel)
                    self._routes[channel, peer] = (HostResolver(host), number)

    @property
    def ready(self) -> bool:
        """Whether the address of every peer is known."""
        if self.on_loopback:
            return self.directory_version > 0
        return all(resolver.ip for resolver, _ in self._routes.values())

    def refresh(self) -> None:
        """Follow any change in the peers' IP addresses, and look after the connections."""
        for (channel, peer), (resolver, number) in self._routes.items():
            if resolver.ip:
                self.ports[channel].connect(peer, resolver.ip, number)
        for port in self.ports.values():
            port.check_connections()
        self.incoming.count_refusals()

    def use_directory(self, version: int, directory: dict[int, tuple[int, ...]]) -> None:
        """Connect to the peers on loopback. `directory` has each node's ports, by channel."""
        self.directory_version = version
        for channel, ids in self._peers.items():
            for peer in ids:
                number = directory[peer][CHANNELS.index(channel)]
                self.ports[channel].connect_locally(peer, number)

    def close(self) -> None:
        """The last messages to the observer get a second to leave."""
        for channel, port in self.ports.items():
            port.close(linger_s=1.0 if channel == "control" else 0.0)
        self.incoming.close()


class ObserverClient:
    """Sends node `me`'s messages, and follows the observer's commands.

    `started_at` is when the run began, by `time.monotonic`, if the node knows that already. It
    then also knows the `run_number`.
    """

    def __init__(
        self,
        config: RunConfig,
        me: int,
        connections: Connections,
        counters: Counters,
        started_at: float | None,
        run_number: int,
    ) -> None:
        self._observer = config.observer
        self._connections = connections
        self._port = connections.ports["control"]
        self._framer = Framer(FrameKind.CONTROL, config.run, me, [config.observer], counters)
        self._waiter: asyncio.Future[None] | None = None
        self.started_at = started_at
        self.run_number = run_number
        self.last_heard_at = time.monotonic()
        self.has_heard = False
        self.run_has_ended = False
        self.run_over = False
        self.results_saved = False  # of this node's run, so that its checkpoint is of no more use
        self._order_records = order_records() if config.periodic else []
        self._on_order: Callable[[PeriodOrder], None] | None = None
        self._period = 0
        self._port.listen(self._on_frame)

    def take_orders(self, on_order: Callable[[PeriodOrder], None]) -> None:
        """Pass on the orders from now on. The observer repeats any that came sooner."""
        self._on_order = on_order

    def next_change(self, timeout_s: float) -> "asyncio.Future[None]":
        """Done when a command changes something, or after that long."""
        loop = asyncio.get_running_loop()
        self._waiter = loop.create_future()
        loop.call_at(loop.time() + timeout_s, wake, self._waiter)
        return self._waiter

    def send(self, message: object) -> None:
        """Send a `Sample`, or one of the messages in `messages.py`."""
        self._port.send(self._observer, self._framer.pack(self._observer, codec.dumps(message)))

    def send_heartbeat(self, status: NodeStatus, leaving: bool = False) -> None:
        """Also connects to any peer whose address has become known."""
        connections = self._connections
        ready = connections.ready  # read first, so that a node is never ready but unconnected
        connections.refresh()
        elapsed_s = None if self.started_at is None else time.monotonic() - self.started_at
        version = connections.directory_version
        ports = connections.port_numbers
        numbers = (self.run_number, self._period)
        self.send(Heartbeat(status, ports, version, ready, elapsed_s, leaving, *numbers))

    def _on_frame(self, frame: bytes) -> None:
        match read_message(self._framer, frame, self._order_records):
            case _, ObserverCommand() as command:
                self._on_command(command)
            case _, PeriodOrder() as order if self._on_order:
                self._period = max(self._period, order.number)
                self._on_order(order)

    def _on_command(self, command: ObserverCommand) -> None:
        connections = self._connections
        self.last_heard_at = time.monotonic()
        self.has_heard = True
        if command.directory is not None and connections.on_loopback:
            connections.use_directory(command.directory_version, command.directory)
            wake(self._waiter)
        if self.started_at is not None and command.run_number > self.run_number:
            self.results_saved = True
            wake(self._waiter)
        if command.elapsed_wall_s is not None and self.started_at is None and connections.ready:
            self.started_at = self.last_heard_at - command.elapsed_wall_s
            self.run_number = command.run_number
            wake(self._waiter)
        if command.has_ended != self.run_has_ended:
            self.run_has_ended = command.has_ended
            wake(self._waiter)
        if command.run_over:
            self.run_over = True
            wake(self._waiter)
