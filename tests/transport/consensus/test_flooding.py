"""`broadcast` and `lorawan` when a packet is lost or a node restarts."""

import asyncio

import pytest

from saddlemesh.transport.consensus.base import ProtocolSetup
from saddlemesh.transport.consensus.flood_results import FloodResults
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.radio.air import Air
from saddlemesh.transport.radio.duty_cycle import DutyCycle
from saddlemesh.transport.radio.settings import AirSettings, FloodChannel
from saddlemesh.transport.radio.transceiver import Transceiver
from tests.transport.harness import HeldNetwork

DEVICES = 3
pytestmark = pytest.mark.parametrize("name", ["broadcast", "lorawan"])


class IdleHost:
    async def spend_compute_time(self):
        pass

    def begin_flood_wait(self):
        pass

    def end_wait(self):
        pass


class RadioMesh(HeldNetwork):
    def __init__(self, name):
        super().__init__()
        self.flood = FloodChannel(name, DEVICES)
        self.protocol = PROTOCOLS[name]
        self.start_air()
        self.devices = [self.start_device(id) for id in range(DEVICES)]

    def start_air(self):
        context, wire = self.node(DEVICES)
        Air(context, AirSettings(self.flood), wire, self.protocol.gateway)

    def start_device(self, id):
        context, wire = self.node(id)
        radio = Transceiver(context, self.flood, wire, DutyCycle())
        setup = ProtocolSetup(context, IdleHost(), 1, None, self.flood, radio, FloodResults())
        return self.protocol(setup)

    def ask(self, *counts):
        pairs = zip(self.devices, counts, strict=False)
        return [asyncio.create_task(device.max_count(count)) for device, count in pairs]

    def resent(self):
        return [self.counters[id].flood.resent for id in range(DEVICES)]


def answers(tasks):
    return [task.result() if task.done() else None for task in tasks]


async def test_flood_waits_for_the_last_device(name):
    mesh = RadioMesh(name)
    tasks = mesh.ask(4, 1)
    await mesh.run(0.05)
    assert answers(tasks) == [None, None]
    assert mesh.devices[0].awaited() == [2 if name == "broadcast" else DEVICES]
    tasks.append(asyncio.create_task(mesh.devices[2].max_count(2)))
    await mesh.run(0.05)
    assert answers(tasks) == [4, 4, 4]
    assert mesh.resent() == [0, 0, 0]


async def test_lost_packet_is_repeated_after_the_timeout(name):
    mesh = RadioMesh(name)
    tasks = mesh.ask(1, 7, 2)
    await mesh.run(0.05, lose=lambda sender, receiver, frame: sender == 1)
    assert answers(tasks)[0] is None
    await mesh.run(0.5)
    assert answers(tasks) == [7, 7, 7]
    assert sum(mesh.resent()) > 0


async def test_device_that_missed_the_result_is_told_it(name):
    mesh = RadioMesh(name)
    tasks = mesh.ask(1, 7, 2)
    await mesh.run(0.05, lose=lambda sender, receiver, frame: receiver == 0)
    assert answers(tasks) == [None, 7, 7]
    await mesh.run(0.5)
    assert answers(tasks) == [7, 7, 7]


async def test_restarted_device_gets_the_result_of_an_earlier_flood(name):
    mesh = RadioMesh(name)
    tasks = mesh.ask(1, 7, 2)
    await mesh.run(0.05)
    later = mesh.ask(3, 0, 0)
    await mesh.run(0.05)
    mesh.devices[0] = mesh.start_device(0)
    (repeated,) = mesh.ask(1)
    await mesh.run(0.5)
    assert answers([*tasks, *later, repeated]) == [7, 7, 7, 3, 3, 3, 7]


async def test_restarted_air_does_not_strand_a_device_that_missed_the_result(name):
    mesh = RadioMesh(name)
    tasks = mesh.ask(1, 7, 2)
    await mesh.run(0.05, lose=lambda sender, receiver, frame: receiver == 0)
    mesh.start_air()
    await mesh.run(0.5)
    assert answers(tasks) == [7, 7, 7]
