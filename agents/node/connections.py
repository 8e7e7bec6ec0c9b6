"""A real-time node's sockets, and how it finds its peers."""

from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.wire.addresses import ANY_LOCAL_PORT, CHANNELS, Address, HostResolver
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import FrameKind
from saddlemesh.transport.wire.outgoing import allow_open_files
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

_FRAME_KINDS = dict(zip(CHANNELS, FrameKind, strict=True))
_SMALL_BYTES = 64_000  # ample for anything on the flooding channel, and for a command


class Connections:
    """A port for each channel. `peers` has the nodes that `me` sends to, by channel.

    With keys, peers are found by `addresses`. Without, all nodes are on loopback, and the observer
    sends a directory of their ports.
    """

    def __init__(
        self,
        config: RunConfig,
        me: int,
        peers: dict[str, tuple[int, ...]],
        counters: Counters,
        addresses: dict[int, Address],
        keys: Keys | None,
    ) -> None:
        allow_open_files(sum(map(len, peers.values())) + 1)
        self._peers = peers
        self.on_loopback = keys is None
        self.directory_version = 0
        limits = dict.fromkeys(CHANNELS, _SMALL_BYTES) | {"neighbor": config.frame_bytes}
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
