"""CURVE encryption, which closes a mesh to all but its own nodes."""

from dataclasses import dataclass

import zmq

from saddlemesh.transport.records import record


@record("keys")
@dataclass(frozen=True)
class Keys:
    """A node's own pair, and the public keys of the nodes that it talks to. All are Z85 text."""

    public: str
    secret: str
    peers: dict[int, str]


def key_pair() -> tuple[str, str]:
    """A new public key and its secret key."""
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


class CurveAuthenticator:
    """Lets only the holders of the peers' keys connect to a context's sockets."""

    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # nodes on loopback never load it

        self._keys = keys
        self._thread = ThreadAuthenticator(context)
        self._thread.start()
        self._thread.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        """Whether the holder of this key may connect. pyzmq calls it by this name."""
        return key.decode() in self._keys.peers.values()

    def is_key_of(self, peer: int, key: object) -> bool:
        """Whether `key` is that peer's public key."""
        return peer in self._keys.peers and self._keys.peers[peer] == key

    def configure_server(self, socket: "zmq.Socket[bytes]") -> None:
        """Make a socket ask for a key. Call it before the socket binds."""
        socket.curve_secretkey = self._keys.secret.encode()
        socket.curve_server = True
        socket.zap_domain = b"*"

    def configure_client(self, socket: "zmq.Socket[bytes]", peer: int) -> None:
        """Give a socket the keys to reach that peer. Call it before the socket connects."""
        socket.curve_publickey = self._keys.public.encode()
        socket.curve_secretkey = self._keys.secret.encode()
        socket.curve_serverkey = self._keys.peers[peer].encode()

    def close(self) -> None:
        """Stop the thread that checks keys."""
        self._thread.stop()
