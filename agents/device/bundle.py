"""All that one node is told before a run. A device's bundle holds no other device's data."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from saddlemesh.agents.algorithms import registry  # noqa: F401
from saddlemesh.agents.algorithms.base import Method
from saddlemesh.agents.algorithms.network import Place
from saddlemesh.agents.problem import constraints, costs, plugins, prox  # noqa: F401
from saddlemesh.agents.problem.cones import nonsymmetric, symmetric  # noqa: F401
from saddlemesh.agents.problem.local import LocalProblem
from saddlemesh.agents.problem.placement.members import Sharing, StatedProblem
from saddlemesh.agents.storage import codec
from saddlemesh.transport.membership.monitor import MembershipSettings
from saddlemesh.transport.neighbor.settings import NeighborChannel
from saddlemesh.transport.radio.settings import AirSettings, FloodChannel
from saddlemesh.transport.records import TAGS, record
from saddlemesh.transport.wifi.dcf import WifiSettings
from saddlemesh.transport.wire.curve import Keys

BUNDLE_FILE = "bundle.smv"
KEYS_FILE = "keys.smv"
CHECKPOINT_EVERY = 500  # iterations


@record("run_config")
@dataclass(frozen=True)
class RunConfig:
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
    periodic: bool = False  # the mesh stays up, and solves once for each `PeriodOrder`

    @property
    def air(self) -> int:
        return self.devices

    @property
    def observer(self) -> int:
        return self.devices + 1

    @property
    def stall_wall_s(self) -> float:
        """How long a run may make no progress."""
        return self.timeout_s + self.allowance_s / self.time_scale

    @property
    def start_wall_s(self) -> float:
        """How long the nodes may take to start, which for boards includes booting."""
        return max(self.timeout_s, 300.0)

    def name(self, node: int) -> str:
        """The name of a node's folder and container."""
        return {self.air: "air", self.observer: "observer"}.get(node, f"device-{node}")


@record("device_fault")
@dataclass(frozen=True)
class DeviceFault:
    """One device's part in a scheduled fault."""

    at_s: float | None
    at_iteration: int | None
    duration_s: float = inf
    crash: bool = False
    compute_s: float | None = None
    neighbors: tuple[int, ...] = ()  # whose links go down
    radios: tuple[int, ...] = ()  # who can no longer be heard
    joining: tuple[int, ...] = ()  # neighbours that get no beacon before this, and so stay off

    def changes_members(self, evict_after_s: float) -> bool:
        """Whether it lets a device join, or lasts long enough for an eviction."""
        silences = self.crash or bool(self.neighbors or self.radios)
        return bool(self.joining) or (silences and self.duration_s >= evict_after_s)


@record("schedule")
class ChangeSchedule(NamedTuple):
    """The scheduled changes of members, which a run waits for before it ends."""

    last_change_s: float  # of those that are given by time
    longest_absence_s: float  # of those that are given by iteration, and end
    finally_absent: tuple[int, ...]  # the devices that are no members after all changes


@record("membership")
@dataclass(frozen=True)
class Membership:
    """What a device needs to go on when the members change."""

    settings: MembershipSettings
    joins_at_s: float = 0.0
    joins_at_iteration: int = 0  # if not 0, it is off until a neighbour has got there
    # These are None if every device uses every shared entry.
    sharing: Sharing | None = None
    stated: StatedProblem | None = None
    schedule: ChangeSchedule | None = None  # None if no change is to be waited for


@record("device_bundle")
@dataclass(frozen=True)
class DeviceBundle:
    """One device's problem, method, channels and faults."""

    config: RunConfig
    place: Place
    problem: LocalProblem
    method: Method
    neighbor: NeighborChannel
    flood: FloodChannel
    compute_s: float = 0.0  # per gradient call
    faults: tuple[DeviceFault, ...] = ()
    record_every: int | None = None
    checkpoint_every: int = CHECKPOINT_EVERY
    solve_s: float = 0.0  # per local solve
    membership: Membership | None = None  # None under `on_loss: stop`

    @property
    def has_epochs(self) -> bool:
        """Whether its members or its problem can change."""
        return self.membership is not None or self.config.periodic

    @property
    def is_released(self) -> bool:
        """Whether release 0.1.0 wrote it, and so perhaps the devices' checkpoints."""
        return self.place.tree is None


def solve_time_s(solve_s: float, gradient_s: float, other_gradient_s: float) -> float:
    """The time of a local solve on a device whose gradient call takes `other_gradient_s`.

    It is in proportion. If `gradient_s` is zero, a solve takes at least as long as a gradient call.
    """
    return solve_s * other_gradient_s / gradient_s if gradient_s else max(solve_s, other_gradient_s)


@record("air_bundle")
@dataclass(frozen=True)
class AirBundle:
    """What the air needs to decide who hears a packet."""

    config: RunConfig
    air: AirSettings
    wifi: WifiSettings | None = None


@record("observer_bundle")
@dataclass(frozen=True)
class ObserverBundle:
    """The observer reads the rest from the scenario beside this bundle."""

    config: RunConfig
    name: str  # of the scenario


def decode(data: bytes) -> DeviceBundle | AirBundle | ObserverBundle | Keys:
    """The content of a bundle file or a keys file. Raises ValueError for any other.

    It knows the records of the modules imported above, some of which are imported only for this.
    """
    found = codec.loads(data, TAGS)
    if not isinstance(found, DeviceBundle | AirBundle | ObserverBundle | Keys):
        raise ValueError("it holds neither a bundle nor keys")
    return found
