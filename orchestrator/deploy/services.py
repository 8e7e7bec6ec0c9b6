"""The name of each device's service. It is the device's own wherever that can be one."""

import hashlib
import re
import unicodedata
from collections.abc import Collection, Sequence

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.wording import listed
from saddlemesh.transport.wire.addresses import CHANNELS

OTHER_NODES = ("air", "observer")  # in the order of their ids, which follow the devices'
_MAX_CHARS = 63  # of a label in DNS
_DIGEST_CHARS = 6
# Compose allows more, but a service's name is also a host's name and a command's argument.
_VALID = re.compile(r"[A-Za-z0-9][\w-]*(\.[A-Za-z0-9][\w-]*)*", re.ASCII)
_NUMBER = re.compile(r"-?[0-9]+")
_NUMBERED_SERVICE = re.compile(r"device-[0-9]+")


def service_names(devices: Sequence[int | str]) -> list[str]:
    """A service for each device. No two differ only in case, and none depends on their order."""
    names = list(map(str, devices))
    wanted = {name: _wanted(name) for name in names}
    taken = {"setup", *OTHER_NODES}
    services = {}
    # Of those that want the same service, one whose own name it is comes first.
    for name in sorted(names, key=lambda own: (wanted[own] != _own(own), own.swapcase())):
        service = wanted[name]
        digest = name
        while not service or len(service) > _MAX_CHARS or service.lower() in taken:
            digest = short_digest(digest)
            stem = wanted[name][: _MAX_CHARS - _DIGEST_CHARS - 1].rstrip("._-")
            service = f"{stem or 'device'}-{digest}"
        taken.add(service.lower())
        services[name] = service
    return [services[name] for name in names]


def match_services(devices: Sequence[int | str], written: Collection[str]) -> list[str]:
    """Each device's service among those of a `written` stack. Raises InputError if one has none.

    A device without its own may take a spare `device-N`, which names no device of the scenario.
    """
    if len(devices) != len(written):
        raise InputError(
            f"the number of devices is {len(devices)}, but docker-compose.yml was written for "
            f"{len(written)}"
        )
    services = service_names(devices)
    homeless = [id for id, service in enumerate(services) if service not in written]
    spare = sorted(set(written) - set(services), key=lambda own: (len(own), own))
    if not all(map(_NUMBERED_SERVICE.fullmatch, spare)):
        raise InputError(
            f"docker-compose.yml has no service for {listed(devices[id] for id in homeless)}, but "
            f"was written for {listed(spare)}"
        )
    for id, service in zip(homeless, spare, strict=True):
        services[id] = service
    return services


def renamed(devices: Sequence[int | str], services: Sequence[str]) -> dict[str, str]:
    """The printable name of each device that its service does not tell, by service."""
    pairs = zip(map(str, devices), services, strict=True)
    return {
        service: name if name.isprintable() else ascii(name)
        for name, service in pairs
        if service != _own(name)
    }


def describe_renamed(devices: Sequence[int | str], services: Sequence[str]) -> list[str]:
    """A line for each of `renamed`."""
    names = renamed(devices, services)
    return [f"device {name} is the service {service}" for service, name in names.items()]


def ascii_name(text: str) -> str:
    """The text's ASCII letters and digits, without accents, and with hyphens for the rest."""
    letters = unicodedata.normalize("NFKD", text)
    plain = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return "-".join(re.findall(r"[A-Za-z0-9]+", plain))


def short_digest(text: str) -> str:
    """A few hexadecimal digits that tell apart names with the same `ascii_name`."""
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_DIGEST_CHARS]


def _own(name: str) -> str:
    return f"device-{name}" if _NUMBER.fullmatch(name) else name


def _wanted(name: str) -> str:
    """The service that a device gets if that is free and short enough. It may be empty."""
    _, dot, ending = name.lower().rpartition(".")
    is_alias = dot and ending in CHANNELS  # `hub.flood` is the host name of `hub` on that channel
    return _own(name) if _VALID.fullmatch(_own(name)) and not is_alias else _own(ascii_name(name))
