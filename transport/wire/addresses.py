"""Where the nodes of a deployed mesh are: a text file of `NAME HOST:PORT` lines.

A node listens on PORT, PORT + 1 and PORT + 2. `{channel}` in a host stands for the channel's name,
so that each channel can have a network of its own.
"""

import re
import socket
import threading
import time
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

CHANNELS = ("neighbor", "flood", "control")
EVERY_INTERFACE = "0.0.0.0"
# The first of a new addresses.txt. Those of the largest mesh lie above the well-known listeners,
# such as macOS's AirPlay receiver on 7000, and below the ports that a system hands out.
DEFAULT_PORT = 21200
_IMPLIED_PORT = 7000  # of a line that gives none
_LINE = re.compile(r"(\S+?):?\s+([\w.{}-]+)(?:\s*:\s*([0-9]{1,5}))?")
_LOCALHOST = re.compile(r"(?i)(.+\.)?localhost(\.localdomain)?\.?")
_IPV6 = re.compile(r"(?i)[\s\[][0-9a-f]{0,4}(:[0-9a-f]{0,4}){2}")


class Address(NamedTuple):
    """A node's host, and the first of its three ports."""

    host: str
    port: int

    def on(self, channel: str) -> "Address":
        """Where the node listens for that channel."""
        return Address(self.host.replace("{channel}", channel), self.port + CHANNELS.index(channel))

    @property
    def interface(self) -> str:
        """What the node at this address binds: loopback if it is written so, else everything.

        No name is looked up, since a system may map its own name to loopback, as Debian does.
        """
        if _LOCALHOST.fullmatch(self.host):
            return "127.0.0.1"
        with suppress(OSError):
            ip = socket.inet_ntoa(socket.inet_aton(self.host))
            if ip.startswith("127."):
                return ip
        return EVERY_INTERFACE


ANY_LOCAL_PORT = Address("127.0.0.1", 0)


def parse_addresses(raw: bytes, file: str, needed: Iterable[str]) -> dict[str, Address]:
    """The addresses by node name. Raises ValueError with the line of `file` and the fix."""
    utf_16 = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    lines = raw.decode("utf-16" if utf_16 else "utf-8-sig", "replace").splitlines()
    found: dict[str, Address] = {}
    for number, line in enumerate(lines, 1):
        line = line.partition("#")[0].strip()
        if not line:
            continue
        match = _LINE.fullmatch(line)
        port = int(match[3] or _IMPLIED_PORT) if match else 0
        if not match and _IPV6.search(line):
            message = "IPv6 is not supported; give the host's name or its IPv4 address"
            raise ValueError(f"{file}:{number}: {message}")
        if not match or not 0 < port < 65534:
            raise ValueError(f"{file}:{number}: write a line like `device-0 192.168.1.20:21200`")
        name = match[1].lower()
        if name in found:
            raise ValueError(f"{file}:{number}: {name} is listed twice; keep one line")
        found[name] = Address(match[2], port)
    for name in needed:
        if name not in found:
            raise ValueError(f"{file}: {name} has no address; add a line `{name} HOST:PORT`")
    return found


class HostResolver:
    """A host's IP address, looked up again and again by a thread, since a lookup can block.

    `ip` is None at first. While the name does not resolve, it keeps the last address.
    """

    def __init__(self, host: str) -> None:
        self.ip = host if re.fullmatch(r"[0-9]+(\.[0-9]+){3}", host) else None
        if self.ip is None:
            threading.Thread(target=self._resolve_forever, args=(host,), daemon=True).start()

    def _resolve_forever(self, host: str) -> None:
        while True:
            with suppress(OSError, UnicodeError):
                self.ip = socket.gethostbyname(host)
            time.sleep(2.0 if self.ip else 0.3)
