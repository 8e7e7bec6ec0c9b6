"""The interface between an algorithm and the mesh: the topology and the collective operations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.transport.records import record


@record("place")
@dataclass(frozen=True)
class Place:
    """One device's position in the graph, and the size of the graph.

    An algorithm finds it as `net.place`.

    Attributes
    ----------
    id : int
        The device's number, from 0 to `devices` − 1.
    neighbors : tuple of int
        The ids of its neighbours, ascending. `Network` lists received vectors in this order.
    devices : int
        The number of devices in the mesh.
    edges : int
        The number of links in the mesh.
    max_degree : int
        The largest number of neighbours that any device has.
    diameter : int
        The largest number of hops between two devices.

    Examples
    --------
    The middle device of a line of three, and its weight for each neighbour in a mixing matrix:

    >>> from saddlemesh.agents.algorithms.network import Place
    >>> place = Place(id=1, neighbors=(0, 2), devices=3, edges=2, max_degree=2, diameter=2)
    >>> {neighbor: round(1 / (place.max_degree + 1), 2) for neighbor in place.neighbors}
    {0: 0.33, 2: 0.33}
    """

    id: int
    neighbors: tuple[int, ...]
    devices: int
    edges: int
    max_degree: int
    diameter: int


class Network(Protocol):
    """The collective operations of the mesh. A user's algorithm gets it as its `net` argument.

    Every device must make the same calls in the same order. Retransmission and recovery from
    crashes happen below this interface.

    Attributes
    ----------
    place : Place
        This device's position in the graph.

    Examples
    --------
    An algorithm that calls each method and keeps the answers as its x. Each row is one device's.

    >>> from typing import NamedTuple
    >>> import numpy as np
    >>> import saddlemesh
    >>> def run_on_a_line():
    ...     class State(NamedTuple):
    ...         x: np.ndarray
    ...
    ...     class CallEach:
    ...         def __init__(self, problem, net):
    ...             self.net = net
    ...
    ...         async def start(self):
    ...             return State(np.zeros(5))
    ...
    ...         async def step(self, state):
    ...             net = self.net
    ...             own_id = net.place.id
    ...             net.count_solve()
    ...             ids = await net.exchange(np.array([float(own_id)]))
    ...             vectors = [np.ones(neighbor + 1) for neighbor in net.place.neighbors]
    ...             received = await net.exchange_each(vectors)
    ...             (largest_id,) = await net.max([own_id])
    ...             count = await net.max_count(7 if own_id == 0 else 0)
    ...             answers = [ids.sum(), received[0].size, largest_id, count, net.unheard()]
    ...             return State(np.array(answers))
    ...
    ...     scenario = {
    ...         "topology": {"kind": "line", "nodes": 3},
    ...         "problem": {"kind": "qp", "dimension": 5},
    ...         "algorithm": {"class": CallEach},
    ...         "stop": {"iterations": 1},
    ...         "record": {"reference": False},
    ...     }
    ...     return saddlemesh.run(scenario, mode="sim")
    >>> run_on_a_line().x
    array([[1., 1., 2., 7., 0.],
           [2., 2., 2., 7., 0.],
           [1., 3., 2., 7., 0.]])
    """

    @property
    def place(self) -> Place: ...

    def unheard(self) -> int:
        """Return how out of date the neighbours' vectors are. This sends nothing.

        Returns
        -------
        int
            The most rounds in a row, up to now, in which one neighbour's vector was predicted and
            not received. It is 0 unless the scenario has `delivery: predict`.
        """

    def count_solve(self) -> None:
        """Count one solve of a local optimisation problem. This sends nothing.

        It adds to the result's `local_solves`, and takes the time of `compute.solve`.
        """

    async def exchange(self, vector: Vector, guess: Callable[[], Matrix] | None = None) -> Matrix:
        """Send one vector to all neighbours, and receive theirs. This takes one round.

        Parameters
        ----------
        vector : ndarray
            Of the same length on every device, and at most eight times as long as x.
        guess : callable, optional
            Returns a prediction of the result. Under `delivery: predict`, a row that does not
            arrive in time is taken from it.

        Returns
        -------
        ndarray
            A read-only matrix with a row for each of `place.neighbors`.
        """

    async def exchange_each(self, vectors: Sequence[Vector]) -> list[Vector]:
        """Send each neighbour its own vector, and receive one from each. This takes one round.

        These vectors are never predicted, even under `delivery: predict`.

        Parameters
        ----------
        vectors : sequence of ndarray
            One for each of `place.neighbors`. Each may have any length, from zero up to the limit
            of `exchange`.

        Returns
        -------
        list of ndarray
            What each of `place.neighbors` sent to this device.
        """

    async def max(self, values: Sequence[float]) -> Vector:
        """Find the maximum of each entry over all devices, by max-consensus.

        Parameters
        ----------
        values : sequence of float
            This device's numbers. Every device must give equally many.

        Returns
        -------
        ndarray
            The maxima, which are the same on every device.
        """

    async def max_count(self, count: int) -> int:
        """Find the maximum over all devices of a whole number that is nearly always zero.

        The `speculative` protocol returns without waiting for the other devices. If its answer
        proves too small, the device rolls back and repeats the step with the right one.

        Parameters
        ----------
        count : int
            This device's number, from 0 to 65,535.

        Returns
        -------
        int
            The largest count of any device.
        """
