"""Which rounds `speculative` takes as final, and how it keeps counts apart."""

import shutil
from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from saddlemesh.transport.consensus.speculative.protocol import SpeculativeConsensus
from saddlemesh.transport.consensus.speculative.rounds import SpeculativeRounds
from tests.meshes import PROTOCOLS, ROOT, custom, pull, sim
from tests.transport.harness import HeldNetwork


async def test_round_settles_a_diameter_later_and_stays_settled_after_a_rollback():
    rounds = HeldNetwork().rounds(0, [1], cls=SpeculativeRounds)
    setup = SimpleNamespace(host=None, diameter=3, rounds=rounds, radio=Mock(), tag=b"")
    protocol = SpeculativeConsensus(setup)
    assert [protocol.settled_round(round) for round in (2, 3, 4, 10, 8)] == [0, 0, 1, 7, 7]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_two_counts_without_an_exchange_between_them_each_get_their_own_max(protocol):
    shutil.copy(ROOT / "tests" / "own_parts.py", "parts.py")
    scenario = custom(
        *[{"cost": pull(0, 0)}] * 4,
        algorithm={"class": "parts:CountsTwice"},
        stop={"tolerance": 0, "iterations": 5},
    )
    result = sim(scenario, {"flood.protocol": protocol, "neighbor.delay": "1ms"})
    assert result.x.tolist() == [[5 * 30, 5 * 4]] * 4
