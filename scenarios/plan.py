"""From checked keys to a bundle for every node. Bad input is caught by the end of this."""

import hashlib
import os
from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from saddlemesh.agents.algorithms.base import Method
from saddlemesh.agents.device.bundle import AirBundle, DeviceBundle, DeviceFault, RunConfig
from saddlemesh.agents.storage import codec
from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.problems.instance import Instance
from saddlemesh.scenarios.schema import metric
from saddlemesh.scenarios.schema.compute import Compute
from saddlemesh.scenarios.schema.settings import Settings
from saddlemesh.scenarios.streams import stream
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.transport.context import AirSettings, NeighborChannel
from saddlemesh.transport.radio.duty_cycle import HOUR_S
from saddlemesh.transport.radio.transceiver import cycle_s

_VECTORS = 8  # that one exchange may carry


@dataclass(frozen=True)
class Plan:
    settings: Settings
    layout: Layout
    instance: Instance
    devices: tuple[DeviceBundle, ...]
    air: AirBundle

    @property
    def config(self) -> RunConfig:
        return self.air.config

    def stamped(self) -> "Plan":
        """With an identity of its own, so that frames from any other run are refused."""
        digest = hashlib.sha256()
        for bundle in (*self.devices, self.air):
            digest.update(codec.dumps(bundle))
        config = replace(self.config, run=digest.digest()[:4] + os.urandom(4))
        devices = tuple(replace(bundle, config=config) for bundle in self.devices)
        return replace(self, devices=devices, air=replace(self.air, config=config))

    def radio_pace_s(self) -> float:
        """The least emulated time that the radio lets an iteration take, in the long run."""
        flood = self.air.air.flood
        if flood.protocol == "speculative" or not self.settings.algorithm.declared.backtracks:
            return 0.0
        radios = [radio for radio in (flood.radio, flood.downlink) if radio]
        return max((radio.airtime_s(4) / radio.duty_cycle for radio in radios), default=0.0)


def make_plan(settings: Settings) -> Plan:
    with under("topology"):
        layout = settings.topology.build(settings.seed)
    with threadpool_limits(1):  # more threads would round differently
        with under("problem"):
            instance = settings.problem.build(layout, stream(settings.seed, "problem"))
        with under("algorithm"):
            algorithm, options = settings.algorithm.build(instance, layout)
    with under("neighbor"):
        channels = settings.neighbor.build(layout)
        _check_prediction(settings)
    with under("flood"):
        air = settings.flood.build(layout, settings.stop.iterations)
    with under("compute"):
        compute_s = (settings.compute or Compute()).build(layout)
    faults: list[list[DeviceFault]] = [[] for _ in layout.names]
    for index, fault in enumerate(settings.faults):
        with under("faults", index):
            for id, part in fault.parts(layout):
                faults[id].append(part)

    slowed = any(fault.compute_s for own in faults for fault in own)
    stop = settings.stop
    method = Method(algorithm, options, stop.tolerance, stop.iterations, stop.confirm)
    method = replace(method, exact_fit=metric.exact_fit(method.metric, instance, len(layout.edges)))
    matrix_bytes = 8 * metric.largest_message(instance, method.exact_fit)
    payload_bytes = max(16 * instance.shared, matrix_bytes)
    largest = max(problem.start.size for problem in instance.problems)
    config = RunConfig(
        run=bytes(8),
        seed=settings.seed,
        devices=len(layout),
        frame_bytes=max(8 * _VECTORS * (largest + 1), matrix_bytes) + 6 * layout.diameter + 4096,
        report_bytes=16 * largest + 4_000_000,
        time_scale=settings.time_scale,
        timeout_s=settings.stop.timeout,
        allowance_s=_allowance_s(settings, channels, air, max(compute_s), payload_bytes),
        trace=settings.record.trace,
        paced=any(compute_s) or slowed or _delays(channels, air),
    )
    every = settings.record.every, settings.recovery.checkpoint_every
    parts = zip(layout.places(), instance.problems, channels, compute_s, faults, strict=True)
    devices = tuple(
        DeviceBundle(config, place, problem, method, channel, air.flood, pace, tuple(own), *every)
        for place, problem, channel, pace, own in parts
    )
    return Plan(settings, layout, instance, devices, AirBundle(config, air))


def _check_prediction(settings: Settings) -> None:
    if settings.neighbor.delivery != "predict":
        return
    if settings.flood.protocol in ("neighbor", "speculative"):
        fault = f"{settings.flood.protocol} is exact only if every neighbour packet arrives"
        fix = "use flood.protocol broadcast or lorawan"
    elif not settings.algorithm.declared.supports_prediction:
        fault = f"{settings.algorithm.name} sends no running sum, so a guess is never repaired"
        fix = "use dapdb"
    else:
        return
    raise InputError(f"predict cannot work here: {fault}; {fix}, or reliable", ("delivery",))


def _delays(channels: list[NeighborChannel], air: AirSettings) -> bool:
    links = [link for channel in channels for link in channel.outgoing.values()]
    links += [air.link, *air.overrides.values()]
    return air.flood.radio is not None or any(link.transit_s(1) for link in links)


def _allowance_s(
    settings: Settings,
    channels: list[NeighborChannel],
    air: AirSettings,
    compute_s: float,
    size: int,
) -> float:
    """How long a healthy mesh may go without progress."""
    links = {link for channel in channels for link in channel.outgoing.values()}
    flood = air.flood
    waits = [(3 * link.transit_s(size) + 0.02) / (1 - link.mean_loss) ** 2 for link in links]
    radio_s = flood.round_trip_s + cycle_s(flood.radio, flood.devices) + cycle_s(flood.downlink, 1)
    loss = max(link.mean_loss for link in (air.link, *air.overrides.values()))
    if flood.protocol in ("broadcast", "lorawan"):
        waits.append(2 * radio_s / (1 - loss) ** 2)
    waits += [4 * compute_s, *(4 * (fault.compute or 0.0) for fault in settings.faults)]
    hourly = flood.radio is not None and flood.radio.hourly and flood.protocol != "speculative"
    faults_s = sum(f.for_ for f in settings.faults if f.for_ is not None and not f.slow)
    return 50 * max(waits) + faults_s + HOUR_S * hourly
