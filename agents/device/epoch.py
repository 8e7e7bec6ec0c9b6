"""A device's place and problem in one epoch, which follow from its bundle and its view."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from saddlemesh.agents.algorithms.network import Place, places_in
from saddlemesh.agents.algorithms.warm_start import EpochKeys
from saddlemesh.agents.device.bundle import DeviceBundle
from saddlemesh.agents.device.period import PeriodOrder, PeriodProblem
from saddlemesh.agents.problem.arrays import Indices, Vector
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.keys import link_key
from saddlemesh.agents.problem.placement.members import MemberPlacement, Sharing
from saddlemesh.agents.problem.placement.shift import from_start
from saddlemesh.transport.membership.view import MeshPart, View, eccentricities_in, tag_of


class Epoch(NamedTuple):
    """The algorithm sees the members as a whole mesh, so `place` has their ranks and not ids."""

    place: Place
    problem: LocalProblem
    neighbor_ids: tuple[int, ...]
    origin: Vector | None  # if there is one, `problem` is in x − origin
    # The rest are needed only if the members can change.
    members: tuple[int, ...] = ()
    view: View = ()
    tag: bytes = b""
    keys: EpochKeys = EpochKeys()
    is_first: bool = True


def only_epoch(bundle: DeviceBundle) -> Epoch:
    """The epoch of a mesh whose members never change."""
    problem, origin = _relative(bundle.problem, bundle)
    return Epoch(bundle.place, problem, bundle.place.neighbors, origin)


def epoch_in(bundle: DeviceBundle, view: View, part: MeshPart) -> Epoch:
    """The epoch of this view, in which the device is a member of `part`."""
    membership = bundle.membership
    assert membership is not None
    id = bundle.place.id
    rank = part.ranks[id]
    is_whole = part.link_count == bundle.place.edges
    place = bundle.place
    if not is_whole:
        place = places_in(part.neighbors, eccentricities_in(part.neighbors))[rank]

    problem = bundle.problem
    entries = np.arange(problem.shared)
    coupling_rows = np.empty(0, np.intp)
    if membership.sharing and membership.stated:
        placement = MemberPlacement(membership.sharing, part.members, part.neighbors)
        entries = placement.keys[placement.holders.held[rank]]
        coupling_rows = placement.row_numbers(rank)
        # On the whole topology the loader's problem is kept, since it may round differently.
        if not is_whole:
            problem = placement.problem(rank, membership.stated)

    neighbor_ids = part.neighbor_ids(id)
    keys = EpochKeys(
        variables=np.concatenate((entries, _own_keys(problem.start.size - problem.shared))),
        rows=np.concatenate((_own_keys(problem.row_count - coupling_rows.size), coupling_rows)),
        neighbors=np.array(neighbor_ids, np.intp),
    )
    is_first = view == membership.settings.first_view
    problem, origin = _relative(problem, bundle)
    tag = tag_of(view)
    return Epoch(place, problem, neighbor_ids, origin, part.members, view, tag, keys, is_first)


def with_order(bundle: DeviceBundle, order: PeriodOrder) -> DeviceBundle:
    """The bundle with the problem and the limits of one period."""
    own = order.own
    method = replace(
        bundle.method,
        iterations=order.iterations or bundle.method.iterations,
        from_start=own.from_start,
        is_limited=order.is_limited,
    )
    membership = bundle.membership
    if membership:
        membership = replace(membership, sharing=own.sharing, stated=own.stated)
    return replace(bundle, problem=own.problem, method=method, membership=membership)


def period_epoch(
    bundle: DeviceBundle, order: PeriodOrder, view: View, part: MeshPart | None
) -> Epoch:
    """The epoch of a period, for a bundle from `with_order`. `part` is None under `on_loss: stop`.

    A device without a majority gets that of the whole topology, to answer in alone.
    """
    own = order.own
    epoch = epoch_in(bundle, view, part) if part and part.has_majority else only_epoch(bundle)
    keys = EpochKeys(own.variable_keys, own.row_keys, np.array(epoch.neighbor_ids, np.intp))
    if own.sharing and epoch.place is not bundle.place:
        keys = _with_steps(epoch.keys, own, own.sharing)
    is_first = epoch.is_first and order.number == order.first_number
    return epoch._replace(view=view, tag=tag_of(view, order.number), keys=keys, is_first=is_first)


def _with_steps(keys: EpochKeys, own: PeriodProblem, sharing: Sharing) -> EpochKeys:
    """The keys of `epoch_in`, as those of `placement/keys.py`."""
    devices, count = sharing.uses.shape
    row_count = sharing.b.size
    entry_keys = sharing.entry_keys
    row_keys = sharing.row_keys
    assert entry_keys is not None  # every order has both
    assert row_keys is not None
    shared = []
    for key in keys.variables[keys.variables >= 0].tolist():
        if key < count:
            shared.append(entry_keys[key])
        else:
            link, row = divmod(key - count, row_count)
            shared.append(link_key(divmod(link, devices), row_keys[row], devices, row_count))
    private = own.variable_keys[own.variable_keys < 0]
    rows = np.append(own.row_keys[own.row_keys < 0], row_keys[keys.rows[keys.rows >= 0]])
    return EpochKeys(np.append(np.array(shared, np.intp), private), rows, keys.neighbors)


def _relative(problem: LocalProblem, bundle: DeviceBundle) -> tuple[LocalProblem, Vector | None]:
    return (from_start(problem), problem.start) if bundle.method.from_start else (problem, None)


def _own_keys(count: int) -> Indices:
    """Keys for private variables or rows. They are negative, unlike those that devices share."""
    return -1 - np.arange(count)
