"""The wire of the real-time modes: one bound PULL socket, and a PUSH socket to each peer."""

import logging
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from select import select

import zmq
from zmq.backend import Socket, zmq_poll

from saddlemesh.transport.counters import Counters
from saddlemesh.transport.wire.curve import CurveAuthenticator, Keys
from saddlemesh.transport.wire.frames import KIND, SENDER, FrameKind

_NOBLOCK = int(zmq.NOBLOCK)  # the enum costs more than the send
_send = Socket.send
_recv = Socket.recv
_BATCH = 256  # frames taken in before timers get a turn
_BLOCK_MS = 10
_QUEUE_BYTES = 64_000_000
_FAILED_HANDSHAKES = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH
    | zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)

_log = logging.getLogger("saddlemesh")


class ReceiveSocket:
    """Where all of a node's frames arrive. Without keys it binds to loopback only.

    Every channel shares it, because blocking on one socket costs a fifth less than polling three.
    """

    def __init__(self, counters: Counters, limit_bytes: int, keys: Keys | None = None) -> None:
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.counters = counters
        self._limit = limit_bytes
        self.authenticator = CurveAuthenticator(self._context, keys) if keys else None
        self.receivers: dict[bytes, Callable[[bytes], None]] = {}  # by the frame's kind
        self._socket = socket = self.socket(zmq.PULL)
        self._polled = [(socket, int(zmq.POLLIN))]
        self._descriptor = [socket.fileno()]
        self._quiet = False  # the socket was last found empty
        socket.rcvhwm = _queue_length(limit_bytes)
        socket.rcvtimeo = _BLOCK_MS
        socket.maxmsgsize = 2 * limit_bytes  # past this, ZeroMQ hangs up before it allocates
        if self.authenticator:
            self.authenticator.guard(socket)
            self._monitor = socket.get_monitor_socket(_FAILED_HANDSHAKES)

    def bind(self, number: int = 0) -> int:
        """Listen on that port too, or on any free one. Returns its number."""
        self._socket.bind(f"tcp://{'0.0.0.0' if self.authenticator else '127.0.0.1'}:{number}")
        return int(self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2])

    def wait(self, seconds: float) -> None:
        """Hand over what arrives, and return after that or within `seconds`."""
        if seconds > _BLOCK_MS / 1000 and not self._quiet:
            try:
                self._take(0)
            except zmq.Again:
                self._quiet = True
            return
        # The descriptor signals only when the queue stops being empty.
        if self._quiet and not select(self._descriptor, (), (), max(seconds, 0.0))[0]:
            return
        self._quiet = False  # and it stays so if a receiver raises
        self._quiet = not self.drain() and seconds <= _BLOCK_MS / 1000

    def drain(self) -> bool:
        """Hand over the waiting frames. Returns whether there may be more."""
        for _ in range(_BATCH):
            if not zmq_poll(self._polled, 0):  # far cheaper than catching zmq.Again
                return False
            self._take(_NOBLOCK)
        return True

    def count_refusals(self) -> None:
        while self.authenticator and self._monitor.poll(0):
            self._monitor.recv_multipart()
            if "no_key" not in self.counters.rejected:
                _log.warning(
                    "refusing a peer without a key to this mesh; if it is a device, it belongs to "
                    "another scenario or run: hand out the folders of one `saddlemesh bundle`"
                )
            self.counters.reject("no_key")

    def socket(self, kind: int) -> "zmq.Socket[bytes]":
        socket = self._context.socket(kind)
        socket.linger = 0
        # A link that was cut leaves a connection that looks alive for minutes; give up sooner.
        socket.tcp_maxrt = 4000 if self.authenticator else 0
        socket.tcp_keepalive = 1
        socket.tcp_keepalive_idle = 5
        socket.tcp_keepalive_intvl = 2
        return socket

    def close(self) -> None:
        """After the node's ports."""
        if self.authenticator:
            self._socket.disable_monitor()
            self._monitor.close(0)
        self._socket.close()
        if self.authenticator:
            self.authenticator.leave()
        self._context.term()

    def _take(self, flags: int) -> None:
        frame = self._checked(flags) if self.authenticator else _recv(self._socket, flags)
        if frame is None:
            self.counters.reject("impostor")
        elif len(frame) > self._limit:
            self.counters.reject("oversize")
        elif receive := self.receivers.get(frame[KIND]):
            receive(frame)
        else:
            self.counters.reject("malformed")

    def _checked(self, flags: int) -> bytes | None:
        """The next frame, if it comes from the holder of the key of the sender that it names."""
        message = self._socket.recv(flags, copy=False)
        claimed = int.from_bytes(message.buffer[SENDER], "little")
        with suppress(zmq.ZMQError):
            if self.authenticator and self.authenticator.owns(claimed, message.get("User-Id")):
                return message.bytes
        return None


class Port:
    """A node's end of one channel, which carries frames of one kind."""

    def __init__(self, receiver_socket: ReceiveSocket, kind: FrameKind, limit_bytes: int) -> None:
        self._inlet = receiver_socket
        self._kind = bytes([kind])
        self._queue = _queue_length(limit_bytes)
        self._addresses: dict[int, str] = {}
        self._outlets: dict[int, zmq.Socket[bytes]] = {}
        self._early: deque[bytes] = deque(maxlen=self._queue)  # a neighbour may start sooner
        receiver_socket.receivers[self._kind] = self._early.append

    def connect(self, peer: int, host: str, number: int) -> None:
        """`host` is an IP address, since looking a name up would block every socket."""
        if self._addresses.get(peer) == (address := f"tcp://{host}:{number}"):
            return
        if peer in self._outlets:
            self._outlets[peer].close()
        outlet = self._inlet.socket(zmq.PUSH)
        outlet.sndhwm = self._queue
        outlet.connect_timeout = 2000
        outlet.reconnect_ivl_max = 1000
        if self._inlet.authenticator:
            self._inlet.authenticator.introduce(outlet, peer)
        outlet.connect(address)
        self._addresses[peer] = address
        self._outlets[peer] = outlet

    def send(self, peer: int, frame: bytes) -> None:
        try:
            _send(self._outlets[peer], frame, _NOBLOCK)
        except (zmq.Again, KeyError):
            self._inlet.counters.overflowed += 1

    def listen(self, receive: Callable[[bytes], None]) -> None:
        self._inlet.receivers[self._kind] = receive

    def replay(self) -> None:
        """Hand over the frames that came before anyone listened."""
        for _ in range(len(self._early)):
            self._inlet.receivers[self._kind](self._early.popleft())

    def close(self, linger_s: float = 0.0) -> None:
        """`linger_s` is how long frames already sent may take to leave."""
        for outlet in self._outlets.values():
            outlet.close(int(1000 * linger_s))
        self._outlets.clear()


def _queue_length(limit_bytes: int) -> int:
    return max(8, min(2000, _QUEUE_BYTES // limit_bytes))
