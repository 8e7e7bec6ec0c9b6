"""The file that says where the nodes of a deployed mesh are."""

import pytest

from saddlemesh.scenarios.limits import DEVICES
from saddlemesh.transport.wire.addresses import DEFAULT_PORT, Address, parse_addresses


@pytest.mark.parametrize("address", ["[2001:db8::1]:7000", "::1", "fe80::1%eth0"])
def test_ipv6_address_is_refused_with_its_cause(address):
    with pytest.raises(ValueError, match="hosts:2: IPv6 is not supported; give the host's name"):
        parse_addresses(f"air 127.0.0.1\ndevice-0 {address}\n".encode(), "hosts", ())


def test_other_bad_line_is_not_called_ipv6():
    with pytest.raises(ValueError, match="hosts:1: write a line like"):
        parse_addresses(b"air 127.0.0.1:70:00\n", "hosts", ())


def test_ports_of_the_largest_new_mesh_lie_between_those_of_home_assistant_and_syncthing():
    assert 21_064 < DEFAULT_PORT < DEFAULT_PORT + 3 * (DEVICES["zmq"] + 2) < 22_000


def test_line_without_a_port_keeps_meaning_7000():
    assert parse_addresses(b"air pi.local\n", "hosts", ()) == {"air": ("pi.local", 7000)}


@pytest.mark.parametrize(
    ("host", "interface"),
    [
        ("127.0.0.1", "127.0.0.1"),
        ("127.3.2.1", "127.3.2.1"),
        ("127.1", "127.0.0.1"),
        ("LocalHost", "127.0.0.1"),
        ("air.localhost", "127.0.0.1"),
        ("192.168.1.127", "0.0.0.0"),
        ("127.example.org", "0.0.0.0"),
        ("localhost-2", "0.0.0.0"),
    ],
)
def test_only_a_loopback_address_binds_loopback(host, interface):
    assert Address(host, 21200).interface == interface


def test_own_name_that_the_system_maps_to_loopback_stays_reachable(monkeypatch):
    monkeypatch.setattr("socket.gethostbyname", lambda host: "127.0.1.1")
    assert Address("raspberrypi", 21200).interface == "0.0.0.0"
