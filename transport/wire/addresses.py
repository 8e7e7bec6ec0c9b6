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
DEFAULT_PORT = 7000
_LINE = re.compile(r"(\S+?):?\s+([\w.{}-]+)(?:\s*:\s*([0-9]{1,5}))?")


class Address(NamedTuple):
    host: str
    port: int

    def on(self, channel: str) -> "Address":
        return Address(self.host.replace("{channel}", channel), self.port + CHANNELS.index(channel))


def parse_addresses(raw: bytes, file: str, needed: Iterable[str]) -> dict[str, Address]:
    """Raises ValueError with the line and the fix."""
    wide = raw[:2] in (b"\xff\xfe", b"\xfe\xff")
    found: dict[str, Address] = {}
    lines = raw.decode("utf-16" if wide else "utf-8-sig", "replace").splitlines()
    for number, line in enumerate(lines, 1):
        if not (line := line.partition("#")[0].strip()):
            continue
        match = _LINE.fullmatch(line)
        if not match or not 0 < (port := int(match[3] or DEFAULT_PORT)) < 65534:
            raise ValueError(f"{file}:{number}: write a line like `device-0 192.168.1.20:7000`")
        if (name := match[1].lower()) in found:
            raise ValueError(f"{file}:{number}: {name} is listed twice; keep one line")
        found[name] = Address(match[2], port)
    for name in needed:
        if name not in found:
            raise ValueError(f"{file}: {name} has no address; add a line `{name} HOST:PORT`")
    return found


class HostResolver:
    """A host's IP address, kept fresh by a thread, since a stopped container's name can block.

    While the name does not resolve, the last address stands.
    """

    def __init__(self, host: str) -> None:
        self.ip = host if re.fullmatch(r"[0-9]+(\.[0-9]+){3}", host) else None
        if self.ip is None:
            threading.Thread(target=self._follow, args=(host,), daemon=True).start()

    def _follow(self, host: str) -> None:
        while True:
            with suppress(OSError, UnicodeError):
                self.ip = socket.gethostbyname(host)
            time.sleep(2.0 if self.ip else 0.3)
