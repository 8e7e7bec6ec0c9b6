"""All that one node is told before a run. A device's bundle holds no other device's data."""

from dataclasses import dataclass
from math import inf

from saddlemesh.agents.algorithms.dapdb.listing import Constants
from saddlemesh.agents.algorithms.dapdb.scalar.run import Steps
from saddlemesh.agents.algorithms.network import Place
from saddlemesh.agents.algorithms.solver import Method
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.parts import PARTS
from saddlemesh.agents.storage import codec
from saddlemesh.transport.context import AirSettings, FloodChannel, NeighborChannel, RadioSettings
from saddlemesh.transport.neighbor.impairments import Burst, Impairments
from saddlemesh.transport.radio.lora import Modem
from saddlemesh.transport.wire.curve import Keys

BUNDLE_FILE, KEYS_FILE = "bundle.smv", "keys.smv"
CHECKPOINT_EVERY = 500  # iterations


@dataclass(frozen=True)
class Terms:
    """What every node of a run agrees on. The air is node `devices`, the observer the next."""

    run: bytes  # four bytes for the scenario, and four for this run of it
    seed: int
    devices: int
    frame_bytes: int  # no neighbour sends more
    report_bytes: int  # no node reports more at once
    time_scale: float = 1.0
    timeout_s: float = 30.0
    allowance_s: float = 0.0  # emulated time for which faults and the radio may stop all progress
    trace: bool = False
    paced: bool = False  # something takes emulated time, so frames say when they were due

    @property
    def air(self) -> int:
        return self.devices

    @property
    def observer(self) -> int:
        return self.devices + 1

    @property
    def stall_wall_s(self) -> float:
        return self.timeout_s + self.allowance_s / self.time_scale

    @property
    def start_wall_s(self) -> float:
        """Boards take longer to boot than a run takes to stall."""
        return max(self.timeout_s, 300.0)

    def name(self, node: int) -> str:
        return {self.air: "air", self.observer: "observer"}.get(node, f"device-{node}")


@dataclass(frozen=True)
class Fault:
    """One device's part in a scheduled fault."""

    at_s: float | None
    at_iteration: int | None
    duration_s: float = inf
    crash: bool = False
    compute_s: float | None = None
    neighbors: tuple[int, ...] = ()  # whose links go down
    radios: tuple[int, ...] = ()  # who can no longer be heard


@dataclass(frozen=True)
class DeviceBundle:
    terms: Terms
    place: Place
    problem: LocalProblem
    method: Method
    neighbor: NeighborChannel
    flood: FloodChannel
    compute_s: float = 0.0  # per gradient call
    faults: tuple[Fault, ...] = ()
    record_every: int | None = None
    checkpoint_every: int = CHECKPOINT_EVERY


@dataclass(frozen=True)
class AirBundle:
    terms: Terms
    air: AirSettings


@dataclass(frozen=True)
class ObserverBundle:
    terms: Terms
    name: str  # of the scenario


_TYPES = (
    *(Terms, Fault, DeviceBundle, AirBundle, ObserverBundle, Keys),
    *(Place, Method, Steps, Constants, *PARTS),
    *(AirSettings, FloodChannel, NeighborChannel, RadioSettings, Impairments, Burst, Modem),
)


def decode(data: bytes) -> DeviceBundle | AirBundle | ObserverBundle | Keys:
    found: DeviceBundle | AirBundle | ObserverBundle | Keys = codec.loads(data, _TYPES)
    return found
