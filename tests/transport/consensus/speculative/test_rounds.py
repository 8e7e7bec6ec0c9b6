"""What a change in the log does to the rounds, by withholding packets."""

import pytest

from saddlemesh.transport.consensus.base import RollbackError
from saddlemesh.transport.consensus.speculative.rounds import SpeculativeRounds
from tests.transport.harness import ACK_DELAY_S, HeldNetwork, rounds_in


@pytest.fixture
def net():
    return HeldNetwork()


def pair(net, rounds=0):
    """Two ends, after that many rounds. A payload is its sender and its round."""
    a = net.rounds(0, [1], cls=SpeculativeRounds)
    b = net.rounds(1, [0], cls=SpeculativeRounds)
    for round in range(rounds):
        a.offer(b"a%d" % round)
        b.offer(b"b%d" % round)
        net.deliver()
        a.collect()
        b.collect()
    return a, b


def rollback_of(call):
    with pytest.raises(RollbackError) as caught:
        call()
    return caught.value.round


async def test_count_for_a_used_round_wakes_the_device_and_rolls_it_back(net):
    a, b = pair(net, rounds=3)
    waiter = b.offer(b"with count 0")
    a.write_count(2)
    a.offer(b"a3")
    net.deliver(net.take(0))
    assert waiter.done()
    assert rollback_of(b.collect) == 3
    assert b.log.entries == [(3, 2)]


async def test_count_for_a_round_not_yet_used_needs_no_rollback(net):
    a, b = pair(net, rounds=3)
    a.write_count(2)
    a.offer(b"a3")
    net.deliver()
    assert b.log.count(b.use_round()) == 2
    assert b.offer(b"b3") is None
    assert b.collect() == b"a3"


async def test_payload_from_a_lesser_log_is_dropped_and_answered_with_the_greater(net):
    a, b = pair(net)
    a.write_count(2)
    waiter = a.offer(b"a0")
    net.take()
    b.offer(b"with count 0")
    net.deliver()
    assert not waiter.done()
    net.clock.advance(ACK_DELAY_S)
    net.deliver()
    assert b.log.entries == [(0, 2)]


async def test_payload_that_came_before_the_own_count_is_discarded(net):
    a, b = pair(net)
    b.offer(b"with count 0")
    net.deliver()
    a.write_count(2)
    waiter = a.offer(b"a0")
    net.deliver()
    b.rewind(rollback_of(b.collect))
    assert not waiter.done()
    b.offer(b"with count 2")
    net.deliver()
    assert (a.collect(), b.collect()) == (b"with count 2", b"a0")
    assert net.counters[1].neighbor[0].resent == 0


async def test_payload_past_a_gap_is_discarded_too(net):
    a, b = pair(net)
    a.offer(b"a0")
    net.deliver()
    b.offer(b"b0")
    delayed = net.take()
    b.collect()
    b.offer(b"b1 with count 0")
    net.deliver()
    a.on_log(0, [(1, 2)])
    net.deliver(delayed)
    assert a.collect() == b"b0"
    assert not a.offer(b"a1").done()


async def test_acknowledgement_under_a_lesser_log_does_not_cover_the_new_payload(net):
    a, b = pair(net)
    a.offer(b"with count 0")
    net.deliver()
    net.clock.advance(ACK_DELAY_S)
    old_acknowledgement = net.take(1)
    a.on_log(0, [(0, 2)])
    a.rewind(0)
    a.offer(b"with count 2")
    net.take()
    net.deliver(old_acknowledgement)
    await net.run(0.2)
    assert b.offer(b"b0") is None
    assert b.collect() == b"with count 2"


async def test_rollback_repeats_unchanged_rounds_without_sending(net):
    a, _ = pair(net, rounds=4)
    a.on_log(0, [(2, 1)])
    assert rollback_of(a.use_round) == 2
    a.rewind(1)
    assert a.offer(b"a1") is None
    assert a.collect() == b"b1"
    assert not net.in_flight
    assert not a.offer(b"new a2").done()
    assert rounds_in(net.in_flight) == [2]


async def test_two_changes_roll_back_to_the_earlier(net):
    a, _ = pair(net, rounds=4)
    a.on_log(0, [(3, 1)])
    a.on_log(0, [(1, 1)])
    a.on_log(0, [(1, 1), (2, 5)])
    assert rollback_of(a.use_round) == 1


async def test_log_survives_a_checkpoint(net):
    a, _ = pair(net)
    a.write_count(3)
    restarted = net.rounds(0, [1], a.backlog(), cls=SpeculativeRounds)
    assert restarted.log.count(0) == 3


async def test_packet_carries_only_the_unsettled_entries(net):
    a, b = pair(net)
    sizes = []
    for round in range(3):
        a.settled = max(round - 1, 0)
        a.write_count(1)
        a.offer(b"")
        sizes += [len(frame) for _, _, frame in net.in_flight]
        net.deliver()
        b.offer(b"")
        net.deliver()
        a.collect()
        b.collect()
    assert sizes == [58 + 6, 58 + 2 * 6, 58 + 2 * 6]
