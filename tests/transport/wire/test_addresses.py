"""The file that says where the nodes of a deployed mesh are."""

import pytest

from saddlemesh.transport.wire.addresses import parse_addresses


@pytest.mark.parametrize("address", ["[2001:db8::1]:7000", "::1", "fe80::1%eth0"])
def test_ipv6_address_is_refused_with_its_cause(address):
    with pytest.raises(ValueError, match="hosts:2: IPv6 is not supported; give the host's name"):
        parse_addresses(f"air 127.0.0.1\ndevice-0 {address}\n".encode(), "hosts", ())


def test_other_bad_line_is_not_called_ipv6():
    with pytest.raises(ValueError, match="hosts:1: write a line like"):
        parse_addresses(b"air 127.0.0.1:70:00\n", "hosts", ())
