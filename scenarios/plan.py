"""From checked keys to a bundle for every node. Bad input is caught by the end of this."""

import hashlib
import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, cast

from saddlemesh.agents.algorithms.base import Method
from saddlemesh.agents.device.bundle import AirBundle, DeviceBundle, RunConfig, solve_time_s
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.errors import InputError, listed, under
from saddlemesh.scenarios.membership.plan import MembershipPlan, plan_membership
from saddlemesh.scenarios.memory import exhaustion_refused, settle_address_space
from saddlemesh.scenarios.network.wifi import rate_notes, round_s
from saddlemesh.scenarios.problems.custom.section import Custom
from saddlemesh.scenarios.problems.cvxpy_models.assembly import assemble
from saddlemesh.scenarios.problems.cvxpy_models.compiled import CompiledModels
from saddlemesh.scenarios.problems.cvxpy_models.section import CvxpyModels
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.problems.origin import with_far_origin
from saddlemesh.scenarios.problems.plant import Plant
from saddlemesh.scenarios.problems.power_flow.section import PowerFlow
from saddlemesh.scenarios.problems.sharing import place_entries
from saddlemesh.scenarios.process_state import one_blas_thread
from saddlemesh.scenarios.readers.remarks import Remark
from saddlemesh.scenarios.schema import metric
from saddlemesh.scenarios.schema.energy import Energy, EnergyModel
from saddlemesh.scenarios.schema.faults import faults_by_device
from saddlemesh.scenarios.schema.settings import Compute, Settings
from saddlemesh.scenarios.streams import stream
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.consensus.registry import PROTOCOLS
from saddlemesh.transport.neighbor.settings import Impairments, NeighborChannel
from saddlemesh.transport.radio.access import HOUR_S, downlink_interval_s, uplink_interval_s
from saddlemesh.transport.radio.settings import AirSettings

if TYPE_CHECKING:  # it imports CVXPY
    from saddlemesh.scenarios.problems.cvxpy_models.parametric import ParametricModels

_VECTORS = 8  # that one exchange may carry
_MESSAGES = 2  # in a packet: the algorithm's, and that of a check
_WAITS = 50  # of the longest kind, for which a working mesh may make no progress


@dataclass(frozen=True)
class Plan:
    """A scenario that is ready to run: its graph, its whole problem and each node's bundle."""

    settings: Settings  # with compiled models in place of any `build`
    layout: Layout
    instance: Instance
    devices: tuple[DeviceBundle, ...]
    air: AirBundle
    membership: MembershipPlan | None = None  # None under `on_loss: stop`
    remarks: tuple[Remark, ...] = ()  # on how the files were read
    parametric: "ParametricModels | None" = None  # of a periodic plan with the user's own models

    @property
    def config(self) -> RunConfig:
        """What every bundle has in common."""
        return self.air.config

    @cached_property
    def energy(self) -> EnergyModel:
        return EnergyModel(self.settings.energy or Energy(), self.air.air)

    def with_new_run_id(self) -> "Plan":
        """This plan with a new run id, so that frames from any other run are refused."""
        digest = hashlib.sha256()
        for bundle in (*self.devices, self.air):
            digest.update(codec.dumps(bundle))
        config = replace(self.config, run=digest.digest()[:4] + os.urandom(4))
        devices = tuple(replace(bundle, config=config) for bundle in self.devices)
        return replace(self, devices=devices, air=replace(self.air, config=config))

    def radio_pace_s(self) -> float:
        """The least emulated time that the radio lets an iteration take, in the long run."""
        settings = self.settings
        backtracks = settings.algorithm.backtracks
        if not (backtracks and settings.flood.protocol_class.waits_for_radio):
            return 0.0
        flood = self.air.air.flood
        radios = [radio for radio in (flood.radio, flood.downlink) if radio]
        return max([flood.windows_closed_s, *[own.airtime_s(4) / own.duty_cycle for own in radios]])

    def has_idle_clock(self) -> bool:
        """Whether nothing takes emulated time before the first fault that is given by time."""
        links = _distinct_links([device.neighbor for device in self.devices])
        waits = [
            fault for fault in self.settings.faults if not fault.at and (fault.for_ or fault.slow)
        ]
        return not (
            waits
            or (self.membership and self.membership.schedule)
            or self.air.wifi
            or any(device.compute_s or device.solve_s for device in self.devices)
            or _has_delays(links, self.air.air)
            or any(link.repeated_loss for link in links + _flood_links(self.air.air))
        )

    def notes(self) -> list[str]:
        """How the scenario was read, where that is not as written."""
        notes = [remark.text for remark in self.remarks if remark.level != "detail"]
        return notes + self.other_notes()

    def reading_warnings(self) -> list[str]:
        """Where much of a file was dropped or filled in, or a stored run's would now be refused."""
        return [remark.text for remark in self.remarks if remark.level == "warning"]

    def other_notes(self) -> list[str]:
        """Those of `notes` that are not among the `remarks`."""
        notes = [*self.instance.notes, *(rate_notes(self.air.wifi) if self.air.wifi else ())]
        if self.settings.repeats:
            fix = "--set repeats=null reads it by today's rules"
            notes.append(f"this input is read as release 0.1.0 read it, right or wrong; {fix}")
        warning = self.settings.flood.warning()
        return [*notes, warning] if warning else notes


@exhaustion_refused("building the scenario", "use fewer devices, links, rows or variables")
def make_plan(settings: Settings, periodic: bool = False) -> Plan:
    """Build every section. Raises InputError with the key of whatever cannot be built.

    A `periodic` plan is for a mesh that stays up, and holds for any values of the parameters.
    """
    periodic = periodic or settings.loop is not None
    settle_address_space()
    layout = _layout(settings)
    settings = _with_compiled_models(settings, layout)
    with one_blas_thread():
        with under("problem"):
            models = _periodic_models(settings) if periodic else None
            parametric = _parametric(models)
            instance = _instance(settings, layout, parametric.first if parametric else models)
            fullest = instance  # with every term that any period can have
            if parametric:
                fullest = instance_of_models(
                    parametric.generic, settings, layout, seeks_origin=False
                )
        with under("algorithm"):
            # Scalar steps come from the problem's numbers, and a metric from its sizes alone.
            typical = fullest if settings.algorithm.works_in_scales else instance
            algorithm, options = settings.algorithm.build(typical, layout)
    with under("neighbor"):
        channels = settings.neighbor.build(layout)
        if settings.neighbor.delivery == "predict":
            _check_prediction(settings)
        with under("medium"):
            wifi = settings.neighbor.medium.build(layout) if settings.neighbor.medium else None
    with under("flood"):
        tagged = periodic or settings.recovery.continues
        air = settings.flood.build(layout, settings.stop.iterations, tagged, settings.seed)
    with under("compute"):
        compute_s, solve_s = (settings.compute or Compute()).build(layout)
    faults = faults_by_device(settings.faults, layout, settings.recovery.continues)
    links = _distinct_links(channels)
    membership = plan_membership(settings, layout, instance, links, wifi, faults)

    stop = settings.stop
    method = Method(algorithm, options, stop.tolerance, stop.iterations, stop.confirm)
    exact_fit = metric.exact_fit(method.metric, fullest, len(layout.edges))
    method = replace(method, exact_fit=exact_fit, from_start=instance.has_far_origin)
    held = instance.most_held
    matrix_bytes = 4 * (held + 1) * (held + 4) if exact_fit else 0  # of a message with a matrix
    payload_bytes = max(16 * held, matrix_bytes)
    longest_x = max(problem.start.size for problem in instance.problems)
    most_rows = max(problem.row_count for problem in instance.problems)
    if parametric:  # in some period a device may keep rows and variables that it now does without
        longest_x += parametric.most_variables
        most_rows += parametric.most_rows
    log_bytes = 6 * layout.diameter  # under `speculative`
    message_bytes = max(8 * _VECTORS * (longest_x + 1), matrix_bytes)
    frame_bytes = _MESSAGES * message_bytes + log_bytes + 4096
    report_bytes = 16 * longest_x + 8 * most_rows + 4_000_000
    if membership:
        growth_bytes = _growth_bytes(membership, layout, method.exact_fit)
        frame_bytes += growth_bytes
        report_bytes += growth_bytes
    slowed = any(fault.compute_s for own in faults for fault in own)
    longest_work_s = max(*compute_s, *solve_s)
    allowance_s = _allowance_s(settings, links, air, longest_work_s, payload_bytes)
    if wifi:
        allowance_s += _WAITS * round_s(wifi, layout, payload_bytes)
    config = RunConfig(
        run=bytes(8),
        seed=settings.seed,
        devices=len(layout),
        frame_bytes=frame_bytes,
        report_bytes=report_bytes,
        time_scale=settings.time_scale,
        timeout_s=stop.timeout or RunConfig.timeout_s,
        allowance_s=allowance_s,
        trace=settings.record.trace,
        paced=longest_work_s > 0 or slowed or wifi is not None or _has_delays(links, air),
        periodic=periodic,
    )
    devices = tuple(
        DeviceBundle(
            config=config,
            place=place,
            problem=instance.problems[id],
            method=method,
            neighbor=channels[id],
            flood=air.flood_of(id),
            compute_s=compute_s[id],
            faults=tuple(faults[id]),
            record_every=settings.record.every,
            checkpoint_every=settings.recovery.checkpoint_every,
            solve_s=solve_s[id],
            membership=membership.of_device(id) if membership else None,
        )
        for id, place in enumerate(layout.places())
    )
    air_bundle = AirBundle(config, air, wifi)
    return Plan(settings, layout, instance, devices, air_bundle, membership, parametric=parametric)


def with_seed(settings: Settings, seed: int) -> Settings:
    """The settings of the plan for another seed, without the work of making that plan."""
    settings = settings.model_copy(update={"seed": seed})
    return _with_compiled_models(settings, _layout(settings))


def _with_compiled_models(settings: Settings, layout: Layout) -> Settings:
    if not isinstance(settings.problem, CvxpyModels | Plant):
        return settings
    with one_blas_thread(), under("problem"):
        problem = settings.problem.compiled_for(settings.seed, layout)
    if isinstance(problem, Plant) and settings.loop:
        with under("loop"):
            settings.loop.shift_for(problem.compiled.horizon)
    return settings.model_copy(update={"problem": problem})


def _layout(settings: Settings) -> Layout:
    if settings.topology is None:
        assert isinstance(settings.problem, PowerFlow)
        with under("problem"):
            return settings.problem.default_layout()
    with under("topology"):
        return settings.topology.build(settings.seed)


def _periodic_models(settings: Settings) -> CompiledModels | None:
    """The problem's CVXPY models, in which each device has a variable on any graph."""
    if not isinstance(settings.problem, CvxpyModels | Plant):
        return None
    models = cast(CompiledModels, settings.problem.compiled)
    devices = [own._replace(program=own.program.with_some_variable()) for own in models.devices]
    return replace(models, devices=tuple(devices))


def _parametric(models: CompiledModels | None) -> "ParametricModels | None":
    """None unless the user's own models are at hand, and not only their compiled form."""
    if models is None or models.originals is None:
        return None
    from saddlemesh.scenarios.problems.cvxpy_models.parametric import ParametricModels

    return ParametricModels(models)


def _instance(settings: Settings, layout: Layout, models: CompiledModels | None) -> Instance:
    """The problem on its devices. Any `models` take the place of those in the settings."""
    seeks_origin = may_move_origin(settings)
    if models:
        return instance_of_models(models, settings, layout, seeks_origin)
    rng = stream(settings.seed, "problem")
    assert not isinstance(settings.problem, Plant)  # its models are always parametric
    if isinstance(settings.problem, CvxpyModels):
        # Scalar steps depend on the sizes of the rows, and their iterates must not change.
        stated = settings.problem.build(layout, rng, settings.algorithm.works_in_scales)
    else:
        stated = settings.problem.build(layout, rng)
    return _placed(stated, settings, layout, seeks_origin)


def instance_of_models(
    models: CompiledModels, settings: Settings, layout: Layout, seeks_origin: bool
) -> Instance:
    """The problem of a period's models on its devices."""
    stated = assemble(models, layout, settings.algorithm.works_in_scales)
    return _placed(stated, settings, layout, seeks_origin)


def _placed(stated: Instance, settings: Settings, layout: Layout, seeks_origin: bool) -> Instance:
    if seeks_origin:
        stated = with_far_origin(stated) or stated
    return place_entries(stated, layout, settings.algorithm.needs_all_entries(stated))


def may_move_origin(settings: Settings) -> bool:
    """The paper's listing, the baselines and a user's algorithm begin where they are told to."""
    algorithm = settings.algorithm
    is_own_method = algorithm.algorithm_class.has_warm_start and not algorithm.follows_paper
    is_users_problem = isinstance(settings.problem, Custom | CvxpyModels | Plant)
    return is_own_method and is_users_problem and not settings.repeats


def _growth_bytes(membership: MembershipPlan, layout: Layout, sends_matrices: bool) -> int:
    """The most that a frame can grow by in later epochs: for a view, a longer log and relays."""
    growth_bytes = 24 * len(layout.edges) + 6 * len(layout)
    if membership.stated:
        sharing = membership.stated.sharing
        held = sharing.start.size + layout.max_degree * sharing.b.size
        matrix_bytes = 4 * (held + 4) ** 2 if sends_matrices else 0
        growth_bytes += _MESSAGES * (8 * _VECTORS * held + matrix_bytes)
    return growth_bytes


def _check_prediction(settings: Settings) -> None:
    if not settings.flood.protocol_class.supports_prediction:
        names = [name for name, protocol in PROTOCOLS.items() if protocol.supports_prediction]
        fault = f"{settings.flood.protocol} is exact only if every neighbour packet arrives"
        fix = f"use flood.protocol {listed(names, 'or')}"
    elif not settings.algorithm.algorithm_class.supports_prediction:
        fault = f"{settings.algorithm.name} sends no running sum, so a guess is never repaired"
        fix = "use dapdb"
    else:
        return
    raise InputError(f"predict cannot work here: {fault}; {fix}, or reliable", ("delivery",))


def _distinct_links(channels: list[NeighborChannel]) -> list[Impairments]:
    """Most links share one object, which is slow to hash."""
    links = {id(link): link for channel in channels for link in channel.outgoing.values()}
    return list(links.values())


def _flood_links(air: AirSettings) -> list[Impairments]:
    return [air.link, *air.overrides.values()]


def _has_delays(links: list[Impairments], air: AirSettings) -> bool:
    has_radio = air.flood.radio is not None
    return has_radio or any(link.transit_s(1) for link in links + _flood_links(air))


def _allowance_s(
    settings: Settings,
    links: list[Impairments],
    air: AirSettings,
    compute_s: float,
    payload_bytes: int,
) -> float:
    """How long a working mesh may go without progress, with its faults."""
    waits_s = [4 * compute_s]
    compute = settings.compute or Compute()
    slow_s = max((fault.compute or 0.0 for fault in settings.faults), default=0.0)
    waits_s += [4 * slow_s, 4 * solve_time_s(compute.solve or 0.0, compute.gradient, slow_s)]
    for link in links:
        waits_s.append((3 * link.transit_s(payload_bytes) + 0.02) / (1 - link.repeated_loss) ** 2)
    duty_cycle_s = 0.0
    if settings.flood.protocol_class.waits_for_radio:
        waits_s.append(_flood_s(air))
        if air.flood.radio and air.flood.radio.hourly:
            duty_cycle_s = HOUR_S
    return _WAITS * max(waits_s) + scheduled_waits_s(settings) + duty_cycle_s


def scheduled_waits_s(settings: Settings) -> float:
    """How long the mesh may wait for faults to end, for late devices and for an eviction."""
    outages = [fault for fault in settings.faults if not fault.slow and not fault.join]
    waits_s = sum(fault.for_ or 0.0 for fault in outages)
    waits_s += max((fault.at or 0.0 for fault in settings.faults if fault.join), default=0.0)
    return waits_s + (2 * settings.recovery.evict_after if settings.recovery.continues else 0.0)


def _flood_s(air: AirSettings) -> float:
    """About how long one flood takes, with its repeats."""
    flood = air.flood
    uplink_s = uplink_interval_s(flood)
    downlink_s = downlink_interval_s(flood)
    loss = max(link.repeated_loss for link in _flood_links(air))
    return 2 * (flood.round_trip_s + uplink_s + downlink_s) / (1 - loss) ** 2
