"""The `Network` that an algorithm sees, built on the two channels."""

import reprlib
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cache, partial
from hashlib import blake2s
from typing import Any

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.algorithms.network import EMPTY_MESSAGE
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.channels import FLOOD, NEIGHBORS, DeviceChannels
from saddlemesh.agents.device.checkpoint import Checkpoint, Snapshot
from saddlemesh.agents.device.epoch import Epoch
from saddlemesh.agents.device.work import Work
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.local import Scope
from saddlemesh.transport.clocks.clock import Clock, sleep
from saddlemesh.transport.consensus.base import ProtocolSetup
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.context import NodeContext
from saddlemesh.transport.neighbor import packet
from saddlemesh.transport.neighbor.predicted import MixedRounds
from saddlemesh.transport.neighbor.reliable import Rounds
from saddlemesh.transport.neighbor.state import Payload
from saddlemesh.transport.purposes import Label, Purpose
from saddlemesh.transport.wire.frames import Wire

_FLOAT = np.dtype("<f8")
_OTHER_LENGTH = (
    "a neighbour exchanged a vector of another length; every device must make the same calls to "
    "the network, in the same order"
)


class Mesh:
    """The driver's `Carrier`, and the protocol's `ProtocolHost`.

    It serves one epoch, whose rounds are timed by `neighbor_clock` and go over `wire`.
    """

    def __init__(
        self,
        bundle: DeviceBundle,
        epoch: Epoch,
        context: NodeContext,
        channels: DeviceChannels,
        neighbor_clock: Clock,
        wire: Wire,
        checkpoint: Checkpoint,
    ) -> None:
        self._secret = checkpoint.secret + epoch.tag
        self._scope = epoch.problem.scope
        self._carried_by_length: dict[int, NDArray[np.bool_]] = {}
        self.place = epoch.place
        self.work = Work(bundle, checkpoint.snapshot.counts)
        self.purpose = Purpose.ITERATION
        self._clock = context.clock
        self._neighbor_ids = epoch.neighbor_ids
        self._degree = len(epoch.neighbor_ids)
        self._predict = bundle.neighbor.predict
        self.can_carry = bool(self._degree) and not self._predict
        self._attached: Sequence[Vector] | None = None  # until an exchange has carried them
        self._replies: list[Vector] | None = None  # that came with that exchange

        protocol = PROTOCOLS[bundle.flood.protocol]
        channel = bundle.neighbor.to_only(epoch.neighbor_ids)
        links = {id: channels.links[id] for id in epoch.neighbor_ids}
        backlog = checkpoint.backlog.copy()
        rounds_context = replace(context, clock=neighbor_clock)
        self.rounds: Any  # the algorithm's `exchange` uses these
        self._reliable: Rounds  # everything else uses these, which may be the same
        if self._predict:
            self.rounds = MixedRounds(rounds_context, channel, wire, backlog, links)
            self._reliable = self.rounds.reliable
        else:
            self.rounds = protocol.rounds_class(rounds_context, channel, wire, backlog, links)
            self._reliable = self.rounds
        self.waits = channels.waits
        self.floods = checkpoint.floods.copy()
        setup = ProtocolSetup(
            context=context,
            host=self,
            diameter=self.place.diameter,
            rounds=self._reliable,
            flood=bundle.flood,
            radio=channels.radio,
            results=self.floods,
            members=epoch.members,
            tag=epoch.tag,
        )
        self.protocol = protocol(setup)

    # For the algorithm: `Network`

    def unheard(self) -> int:
        return int(self.rounds.guessed_rounds()) if self._predict else 0

    def count_solve(self) -> None:
        self.work.local_solves += 1

    def exchange(
        self, vector: Vector, guess: Callable[[], Matrix] | None = None
    ) -> Coroutine[Any, Any, Matrix]:
        self.work.count_rounds(self.purpose, 1)
        if self._scope:
            return self._exchange_carried(vector, guess, self._scope)
        if self._attached:
            return self._exchange_with_attached(vector)
        return self.protocol_round(vector, guess, self.work.rounds)

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        if len(vectors) != self._degree:
            raise ValueError(
                f"exchange_each got {len(vectors)} vectors for {self._degree} neighbours"
            )
        self.work.count_rounds(self.purpose, 1)
        if self._attached:
            return await self._round_with_attached(vectors)
        return await self._round_of_each(vectors)

    async def relay(
        self,
        senders: Sequence[int],
        receivers: Sequence[int],
        merge: Callable[[list[Vector]], Vector],
        hops: int,
    ) -> Vector:
        """A device sends only when its turn comes, so one packet on each link serves all hops."""
        self.work.count_rounds(self.purpose, hops)
        messages = [EMPTY_MESSAGE] * self._degree
        if not receivers:  # it need not wait for its turn, and its neighbours would wait for it
            heard = await self._round_of_each(messages)
            return merge([heard[index] for index in senders])
        await self.spend_compute_time()
        while waiter := self._reliable.hear_first(senders):
            await self._wait_for_neighbors(waiter)
        heard = _vectors_in(self._reliable.peek(), self._degree)
        vector = merge([heard[index] for index in senders])
        for index in receivers:
            messages[index] = vector
        await self._round_of_each(messages)
        return vector

    def new_secret(self) -> bytes:
        return blake2s(self._secret + self._reliable.round.to_bytes(8)).digest()

    async def max(self, values: Sequence[float]) -> Vector:
        self.work.maxima += 1
        return await self.protocol.max(_as_floats(values).tolist())

    async def max_count(self, count: int) -> int:
        self.work.maxima += 1
        largest = await self.protocol.max_count(count)
        self.work.backtracked += largest > 0
        return largest

    # For the driver: `Carrier`

    def attach(self, vectors: Sequence[Vector]) -> None:
        self._attached = vectors

    def detach(self) -> list[Vector] | None:
        replies = self._replies
        self._attached = self._replies = None
        return replies

    def uncounted(self) -> AbstractContextManager[None]:
        return self.work.uncounted()

    # For the protocol: `ProtocolHost`

    async def protocol_round(
        self, vector: Vector, guess: Callable[[], Matrix] | None = None, number: int | None = None
    ) -> Matrix:
        """A round in which all neighbours get the whole vector.

        Only `exchange` counts it as work, and gives its `number` among those that count.
        """
        payload = _as_floats(vector).tobytes()
        size = len(payload)
        if self.work.takes_time:
            await self.spend_compute_time()
        if waiter := self.rounds.offer(payload, Label(self.purpose, number)):
            self.waits.begin(NEIGHBORS)
            await waiter
            self.waits.end()
        if self._predict:
            assert guess is not None  # a scenario with any other algorithm is refused
            joined = self.rounds.collect(partial(_as_payloads, guess))
        else:
            joined = self.rounds.collect()
        if len(joined) != size * self._degree:
            raise ValueError(_OTHER_LENGTH)
        return np.frombuffer(joined, _row_of(size)) if size else np.empty((self._degree, 0))

    async def spend_compute_time(self) -> None:
        if seconds := self.work.take_seconds():
            await sleep(self._clock, seconds)

    def begin_flood_wait(self) -> None:
        self.waits.begin(FLOOD)

    def end_wait(self) -> None:
        self.waits.end()

    # For the actor and its faults

    def activity(self) -> int:
        """A number that changes with every round, flood and gradient."""
        rounds: int = self.rounds.round
        if self._predict:
            rounds += self._reliable.round
        return rounds + self.floods.round + self.work.gradient_calls

    def awaited(self) -> tuple[int, ...]:
        if self.waits.channel not in (NEIGHBORS, FLOOD):
            return ()
        waiting = self.protocol if self.waits.channel == FLOOD else self._reliable
        return tuple(waiting.awaited())

    def rewind(self, snapshot: Snapshot) -> None:
        """Go back to a snapshot, after a RollbackError."""
        self.protocol.rewind(snapshot.round)
        self.detach()
        self.work.rewind(snapshot.counts)

    # The rounds

    async def _wait_for_neighbors(self, waiter: Awaitable[None]) -> None:
        self.waits.begin(NEIGHBORS)
        await waiter
        self.waits.end()

    async def _round_of_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        """A reliable round with a vector for each neighbour."""
        label = Label(self.purpose, self.work.rounds, packet.LENGTH_BYTES)
        return _vectors_in(await self._reliable_round(self._payloads(vectors), label), self._degree)

    async def _round_with_attached(self, vectors: Sequence[Vector]) -> list[Vector]:
        """The same, in which each packet also has an attached vector."""
        assert self._attached
        payloads = self._payloads(vectors, self._attached)
        attached = zip(self._neighbor_ids, self._attached, strict=True)
        check_bytes = {id: _FLOAT.itemsize * vector.size for id, vector in attached}
        label = Label(self.purpose, self.work.rounds, 2 * packet.LENGTH_BYTES, check_bytes)
        self._attached = None
        received = _vectors_in(await self._reliable_round(payloads, label), 2 * self._degree)
        self._replies = received[1::2]
        return received[::2]

    async def _exchange_with_attached(self, vector: Vector) -> Matrix:
        vector = _as_floats(vector).ravel()
        rows = await self._round_with_attached([vector] * self._degree)
        if any(row.size != vector.size for row in rows):
            raise ValueError(_OTHER_LENGTH)
        return np.array(rows)

    async def _reliable_round(self, payloads: Payload, label: Label) -> bytes:
        await self.spend_compute_time()
        if waiter := self._reliable.offer(payloads, label):
            await self._wait_for_neighbors(waiter)
        return self._reliable.collect()

    def _payloads(self, *parts: Sequence[Vector]) -> Payload:
        """Each neighbour's vectors. Payloads are kept for long, so equal ones are one object."""
        rows = list(zip(self._neighbor_ids, *parts, strict=True))  # no id is reused while they live
        distinct: dict[tuple[int, ...], bytes] = {}
        payloads = {}
        for neighbor, *vectors in rows:
            key = tuple(map(id, vectors))
            if key not in distinct:
                distinct[key] = b"".join(map(_payload, vectors))
            payloads[neighbor] = distinct[key]
        return distinct[key] if len(distinct) == 1 else payloads

    async def _exchange_carried(
        self, vector: Vector, guess: Callable[[], Matrix] | None, scope: Scope
    ) -> Matrix:
        """`exchange`, for a vector that joins some vectors of this device's shared entries.

        Each link gets the entries that it carries. For the others, the result has this device's own
        values, so that they add nothing to a difference between neighbours.
        """
        if vector.size not in self._carried_by_length:
            self._carried_by_length[vector.size] = _carried_positions(scope, vector.size)
        carried = self._carried_by_length[vector.size]
        vector = np.asarray(vector, _FLOAT)
        received = np.repeat(vector[None], self._degree, axis=0)
        if self._attached:
            rows = await self._round_with_attached([vector[mask] for mask in carried])
            received[carried] = np.concatenate(rows)
            return received
        links = zip(self._neighbor_ids, carried, strict=True)
        await self.spend_compute_time()
        payloads = {id: vector[mask].tobytes() for id, mask in links}
        if waiter := self.rounds.offer(payloads, Label(self.purpose, self.work.rounds)):
            await self._wait_for_neighbors(waiter)

        def guessed_payloads() -> list[bytes]:
            assert guess is not None
            return [row[mask].tobytes() for row, mask in zip(guess(), carried, strict=True)]

        joined = self.rounds.collect(guessed_payloads) if self._predict else self.rounds.collect()
        received[carried] = np.frombuffer(joined, _FLOAT)
        return received


def _as_floats(values: Any) -> Vector:
    """Raises TypeError for anything but real numbers. NumPy would turn None into NaN."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"the network carries only real numbers, and got {reprlib.repr(values)}; to send "
            "nothing, give np.empty(0)"
        )
    return array.astype(_FLOAT, copy=False)


def _payload(vector: Vector) -> bytes:
    return packet.with_length(_as_floats(vector).tobytes())


def _vectors_in(joined: bytes, count: int) -> list[Vector]:
    """The inverse of `_payload`, for that many. Most of those along a tree are empty."""
    parts = packet.split(joined, count)
    return [np.frombuffer(part, _FLOAT) if part else EMPTY_MESSAGE for part in parts]


@cache
def _row_of(size: int) -> np.dtype[Any]:
    """The type of a vector of that many bytes. Reading rows of it is quicker than reshaping."""
    return np.dtype((_FLOAT, (size // _FLOAT.itemsize,)))


def _carried_positions(scope: Scope, length: int) -> NDArray[np.bool_]:
    """For each link, which of `length` numbers it carries. They cycle through the entries."""
    shared = scope.holders.size
    carried = np.zeros((len(scope.carried), shared), bool)
    for row, entries in zip(carried, scope.carried, strict=True):
        row[entries] = True
    return np.tile(carried, length // max(shared, 1))


def _as_payloads(guess: Callable[[], Matrix]) -> list[bytes]:
    return [row.tobytes() for row in guess()]
