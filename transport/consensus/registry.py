"""Every max-consensus protocol, by its name in a scenario."""

from saddlemesh.transport.consensus import broadcast, lorawan, neighbor
from saddlemesh.transport.consensus.base import MaxConsensus
from saddlemesh.transport.consensus.speculative import protocol as speculative

_PROTOCOLS: tuple[type[MaxConsensus], ...] = (
    broadcast.BroadcastConsensus,
    lorawan.LorawanConsensus,
    neighbor.NeighborConsensus,
    speculative.SpeculativeConsensus,
)
PROTOCOLS = {protocol.name: protocol for protocol in _PROTOCOLS}
