"""A real-time node's connection to the observer. No iteration depends on it."""

import asyncio
import time

from saddlemesh.agents.device.bundle import RunConfig
from saddlemesh.agents.device.reports import NodeStatus
from saddlemesh.agents.node.connections import Connections
from saddlemesh.agents.node.messages import Heartbeat, ObserverCommand, read_message
from saddlemesh.agents.storage import codec
from saddlemesh.transport.clocks.clock import wake
from saddlemesh.transport.counters import Counters
from saddlemesh.transport.wire.frames import FrameKind, Framer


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
        self._port.listen(self._on_frame)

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
        self.send(Heartbeat(status, ports, version, ready, elapsed_s, leaving, self.run_number))

    def _on_frame(self, frame: bytes) -> None:
        match read_message(self._framer, frame):
            case _, ObserverCommand() as command:
                self._on_command(command)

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
