"""CURVE keys, and the allow-list that closes a mesh to all but its own nodes."""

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
    public, secret = zmq.curve_keypair()
    return public.decode(), secret.decode()


class CurveAuthenticator:
    def __init__(self, context: "zmq.Context[zmq.Socket[bytes]]", keys: Keys) -> None:
        from zmq.auth.thread import ThreadAuthenticator  # loopback devices do without it

        self._keys = keys
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(credentials_provider=self)

    def callback(self, domain: str, key: bytes) -> bool:
        """ZAP's question: may the holder of this key connect?"""
        return key.decode() in self._keys.peers.values()

    def owns(self, peer: int, key: object) -> bool:
        return peer in self._keys.peers and self._keys.peers[peer] == key

    def guard(self, receiver_socket: "zmq.Socket[bytes]") -> None:
        receiver_socket.curve_secretkey = self._keys.secret.encode()
        receiver_socket.curve_server = True
        receiver_socket.zap_domain = b"*"

    def introduce(self, outlet: "zmq.Socket[bytes]", peer: int) -> None:
        outlet.curve_publickey = self._keys.public.encode()
        outlet.curve_secretkey = self._keys.secret.encode()
        outlet.curve_serverkey = self._keys.peers[peer].encode()

    def leave(self) -> None:
        self._authenticator.stop()
