"""How ADMM corrects its links' weights at a restart. The rule is that of `link_weights.py`."""

import numpy as np

from saddlemesh.agents.algorithms.admm.local_solve import WEAK_PULL
from saddlemesh.agents.algorithms.admm.state import AdmmRun
from saddlemesh.agents.algorithms.dapdb.metric.link_exchange import LinkExchange
from saddlemesh.agents.algorithms.dapdb.metric.link_weights import DiagonalLinks
from saddlemesh.agents.algorithms.verdicts.norms import max_abs
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.agents.problem.symmetric_sum import SymmetricSum

_NOISE = 1e-10  # smaller relative moves are the solvers' error, and nothing is learned from them
_FAR = 1e3  # times the typical size: an x beyond it may be following a ray


def next_owned_weights(run: AdmmRun, exchange: LinkExchange, links: DiagonalLinks) -> list[Vector]:
    """The next M of each link that this device owns, as it is sent. `links` are those links."""
    weights = links.next_weights(_significant_moves(run, exchange, links), midpoint_weight=1.0)
    w, _, typical = run.mesh_scales.scales
    shared = run.iterate.u.shape[1]
    if max_abs((run.x / w)[shared:]) < _FAR * typical:
        return weights
    # Along a ray M would fall without end. Once it is below the weak pull on the private variables
    # that follow the ray, the ends of the link agree too slowly for it to be proved.
    floor = links.shared_block(SymmetricSum(WEAK_PULL / w**2), shared)
    carried = [exchange.carried[index] for index in exchange.owned]
    return [M + links.pack(floor, own) for M, own in zip(weights, carried, strict=True)]


def _significant_moves(run: AdmmRun, exchange: LinkExchange, links: DiagonalLinks) -> Matrix:
    """The moves of the owned links, with zeros for a link that has all but stopped."""
    midpoints = run.iterate.midpoints[exchange.owned]
    sizes = links.scatter(np.stack((midpoints, midpoints), axis=1))
    moves = run.moves.copy()
    for link_moves, size in zip(moves, sizes, strict=True):
        if link_moves.max() < _NOISE**2 * size.max():
            link_moves[:] = 0.0
    return moves
