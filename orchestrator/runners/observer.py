"""The observer's side of the control channel in a real-time run.

Each node sends heartbeats, and the observer answers each with an `ObserverCommand`. A run has
three phases:

1. Start-up. On loopback, a heartbeat holds the node's ports. Once all nodes have sent one, the
   observer sends them the directory of all ports, and a new version whenever a port changes.
   Deployed nodes have a list of addresses instead. The run starts when all report being ready.
2. Running. Samples go to the recorder. The observer ends the run if a node is silent, or if no
   device makes progress, for too long. Under `on_loss: continue`, a device may stay silent.
3. Shutdown. The observer tells the nodes to stop, and waits for their last heartbeats.

Deployed nodes keep their checkpoints until the run has a verdict and its results are written. The
observer then counts the run in a file of its own, and sends the new count with every command. A
node deletes its checkpoint when that count passes its own run's number. One that missed the end
learns it at its next start, and no run begins before all have, so two runs never mix.
"""

import logging
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import NamedTuple

from saddlemesh.agents.device.channels import OFF
from saddlemesh.agents.device.period import PeriodOrder
from saddlemesh.agents.device.reports import Sample
from saddlemesh.agents.node.messages import Failure, Heartbeat, ObserverCommand, Trace, read_message
from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.storage import codec
from saddlemesh.agents.storage.store import RunFile
from saddlemesh.orchestrator.results.recorder import INTERRUPTED, Ending, Recorder
from saddlemesh.scenarios.errors import listed
from saddlemesh.transport.context import Counters
from saddlemesh.transport.wire.addresses import ANY_LOCAL_PORT, Address, HostResolver
from saddlemesh.transport.wire.curve import Keys
from saddlemesh.transport.wire.frames import FrameKind, Framer
from saddlemesh.transport.wire.outgoing import allow_open_files
from saddlemesh.transport.wire.sockets import Port, ReceiveSocket

_POLL_INTERVAL_S = 0.05  # reading in batches leaves more processor time to the devices
_MAX_DRAINS_PER_POLL = 100
_SHOW_WAIT_AFTER_S = 3.0  # a longer wait appears in the progress line
_SHUTDOWN_TIMEOUT_S = 5.0
_RECENTLY_HEARD_S = 2.0  # only nodes heard this recently are awaited for their final counts
_log = logging.getLogger("saddlemesh")


class Deployment(NamedTuple):
    """What the observer of a deployed mesh has: all addresses, CURVE keys and its own folder."""

    addresses: dict[int, Address]
    keys: Keys
    folder: Path


class Observer:
    """Starts, monitors and stops the nodes of a real-time run, and records what they report.

    Without a `deployment`, every node is on loopback.
    """

    def __init__(self, recorder: Recorder, deployment: Deployment | None = None) -> None:
        addresses, keys, folder = deployment or ({}, None, None)
        config = recorder.plan.config
        counters = Counters()
        self._recorder = recorder
        self._config = config
        self._nodes = range(config.observer)  # the devices and the air
        self._deployed = keys is not None
        self._count_file = RunFile(folder / "finished", config.run, sync=True) if folder else None
        self._run_number = int((self._count_file and self._count_file.read()) or 0)
        self._results_saved = False
        self._run_over = False  # the nodes are being told to leave
        self._left: set[int] = set()  # the nodes that have done so
        allow_open_files(len(self._nodes))
        self._socket = ReceiveSocket(counters, config.report_bytes, keys)
        self._port = Port(self._socket, FrameKind.CONTROL, config.report_bytes)
        self._port.listen(self._on_frame)
        control = {node: address.on("control") for node, address in addresses.items()}
        own = control.pop(config.observer, ANY_LOCAL_PORT)
        self.port_number = self._socket.bind(own.port, own.interface)
        self._routes = {
            node: (HostResolver(address.host), address.port) for node, address in control.items()
        }
        self._framer = Framer(FrameKind.CONTROL, config.run, config.observer, self._nodes, counters)
        self._heartbeats: dict[int, Heartbeat] = {}  # the latest of each node
        self._directory_version = 0
        self._orders: Sequence[PeriodOrder] = ()  # by device, of the latest period
        # Times by time.monotonic.
        self._watching_since = time.monotonic()
        self._started_at: float | None = None  # None during start-up
        self._last_progress_at = self._watching_since
        self._last_heard_at: dict[int, float] = {}

    def watch(self, supervise: Callable[[], set[int]] = set, resumable: bool = False) -> None:
        """Observe the run until it has ended and the nodes have stopped.

        `supervise` is called at every poll. It may start processes, and returns the nodes whose
        processes have exited for good. With `resumable`, an interrupt does not stop the nodes, so
        that a restarted observer can go on with them. Nor does a verdict stop deployed nodes, which
        wait for `hand_over`.
        """
        recorder = self._recorder
        self._watching_since = time.monotonic()
        try:
            self.serve(lambda: False, supervise)
        except KeyboardInterrupt:
            recorder.end(INTERRUPTED)
        recorder.wall_s = recorder.rows[-1].emulated_seconds / self._config.time_scale
        self.finish(supervise, resumable)

    def serve(self, until: Callable[[], bool], supervise: Callable[[], set[int]] = set) -> None:
        """Observe the nodes until that condition holds, or the recorder has an ending."""
        recorder = self._recorder
        while not (recorder.ending or until()):
            self._poll()
            supervise()
            if self._started_at is None:
                self._check_start_up(time.monotonic())
            elif recorder.has_timeouts:
                self._check_timeouts(time.monotonic())

    def finish(self, supervise: Callable[[], set[int]] = set, resumable: bool = False) -> None:
        """The end of `watch`, once the recorder has an ending."""
        self._recorder.progress_note = ""
        if self._deployed and self.has_verdict():
            self._await_final_counts()
        elif not (resumable and self._recorder.ending == INTERRUPTED):
            self._shut_down_nodes(supervise)

    def have_all_started(self) -> bool:
        """Whether all nodes run. One that does not is given up `stop.timeout` after the start."""
        started = [own for own in self._heartbeats.values() if own.elapsed_wall_s is not None]
        if len(started) == len(self._nodes) or self._started_at is None:
            return self._started_at is not None
        since = max(self._started_at, self._watching_since)
        return time.monotonic() - since > self._config.timeout_s

    def now_s(self) -> float:
        """The nodes' emulated time, which is 0 until they start."""
        now = time.monotonic()
        return (now - (self._started_at or now)) * self._config.time_scale

    def send_orders(self, orders: Sequence[PeriodOrder]) -> None:
        """Begin a period. An order is repeated while heartbeats show that it is missing."""
        self._orders = orders
        self._last_progress_at = time.monotonic()
        for device in range(len(orders)):
            self._send(device, orders[device])

    def has_verdict(self) -> bool:
        """Whether the devices have finished, as opposed to a failure or an interrupt."""
        ending = self._recorder.ending
        return ending is not None and not ending.status.is_cut_short

    def hand_over(self, results_saved: bool) -> None:
        """After a verdict, stop the deployed nodes. With the results saved, their run is done."""
        assert self._count_file
        self._results_saved = results_saved
        if results_saved:
            try:
                self._count_file.write(str(self._run_number + 1).encode())
            except OSError as error:
                _log.warning("%s; delete any checkpoint that is left before the next run", error)
        self._shut_down_nodes(set)

    def close(self) -> None:
        """Close the sockets, allowing a moment for the last commands to be sent."""
        self._port.close(linger_s=0.2)
        self._socket.close()

    def _poll(self) -> None:
        """Sleep briefly, then handle the frames that have arrived."""
        if self._config.periodic:  # the next period waits for these answers
            self._socket.wait(_POLL_INTERVAL_S)
        else:
            time.sleep(_POLL_INTERVAL_S if self._started_at else _POLL_INTERVAL_S / 5)
        self.handle_arrived()

    def handle_arrived(self) -> None:
        """Look after the connections, and handle the frames that are waiting."""
        for node, (resolver, port_number) in self._routes.items():
            if resolver.ip:
                self._port.connect(node, resolver.ip, port_number)
        self._port.check_connections()
        self._socket.count_refusals()
        for _ in range(_MAX_DRAINS_PER_POLL):
            if not self._socket.drain():
                break

    def _on_frame(self, frame: bytes) -> None:
        recorder = self._recorder
        match read_message(self._framer, frame):
            case node, Heartbeat() as heartbeat:
                self._on_heartbeat(node, heartbeat)
            case node, _ if self._run_number and node not in self._heartbeats:
                pass  # it may be of an earlier run
            case node, Sample() as sample:
                recorder.add(node, sample)
            case _, Trace(packets):
                recorder.trace += packets
            case node, Failure(message):
                recorder.end(recorder.failed(node, message))

    def _on_heartbeat(self, node: int, heartbeat: Heartbeat) -> None:
        if node in self._left:
            return
        if heartbeat.elapsed_wall_s is not None:
            if heartbeat.run_number < self._run_number:
                self._send_command(node)  # which tells it that its run is done
                return
            self._run_number = heartbeat.run_number  # higher if this observer's folder is new
        if heartbeat.leaving and self._run_over:
            # If it is started again at once, no command may stop it a second time.
            self._left.add(node)
            self._routes.pop(node, None)
            self._port.disconnect(node)
        now = time.monotonic()
        previous = self._heartbeats.get(node)
        self._heartbeats[node] = heartbeat
        self._last_heard_at[node] = now
        self._record_status(node, heartbeat, now)
        directory_changed = self._update_directory(node, heartbeat, previous)
        started = self._start_if_all_ready(now)
        if directory_changed or started:
            self._send_command_to_all()
        elif not heartbeat.leaving:
            self._send_command(node)
        if node < len(self._orders) and heartbeat.period < self._orders[node].number:
            self._send(node, self._orders[node])

    def _record_status(self, node: int, heartbeat: Heartbeat, now: float) -> None:
        if heartbeat.elapsed_wall_s is None:  # the node has not started
            return
        if self._started_at is None:  # this observer was restarted during the run
            self._started_at = now - heartbeat.elapsed_wall_s
        statuses = self._recorder.node_statuses
        status = heartbeat.node_status
        if node != self._config.air and status.progress != statuses[node].progress:
            self._last_progress_at = now
        statuses[node] = status

    def _update_directory(
        self, node: int, heartbeat: Heartbeat, previous: Heartbeat | None
    ) -> bool:
        """Connect to a loopback node with new ports. Returns whether the directory is new."""
        if self._deployed or (previous is not None and previous.ports == heartbeat.ports):
            return False
        self._port.connect(node, "127.0.0.1", heartbeat.ports[-1])  # its control port
        if not self._heard_from_all():
            return False
        self._directory_version += 1
        return True

    def _start_if_all_ready(self, now: float) -> bool:
        """Returns whether this call started the run."""
        if self._started_at is not None or not self._heard_from_all():
            return False
        if not all(heartbeat.ready for heartbeat in self._heartbeats.values()):
            return False
        self._started_at = now
        self._last_progress_at = now
        return True

    def _heard_from_all(self) -> bool:
        return len(self._heartbeats) == len(self._nodes)

    def _send_command_to_all(self) -> None:
        for node in self._nodes:
            self._send_command(node)

    def _send_command(self, node: int) -> None:
        """Send the run's elapsed time, whether to stop, and the directory if the node's is old."""
        elapsed_s = None if self._started_at is None else time.monotonic() - self._started_at
        directory = None
        latest = self._heartbeats.get(node)
        if latest is not None and latest.directory_version != self._directory_version:
            directory = {other: heartbeat.ports for other, heartbeat in self._heartbeats.items()}
        command = ObserverCommand(
            elapsed_s,
            self._directory_version,
            directory,
            run_over=self._run_over,
            has_ended=self._recorder.ending is not None,
            run_number=self._run_number + self._results_saved,
        )
        self._send(node, command)

    def _send(self, node: int, message: ObserverCommand | PeriodOrder) -> None:
        self._port.send(node, self._framer.pack(node, codec.dumps(message)))

    def _check_start_up(self, now: float) -> None:
        """Show which nodes delay the start, and end the run if they take too long."""
        recorder = self._recorder
        # A node that is missing keeps its peers from being ready, so it is the one to name.
        late = [node for node in self._nodes if node not in self._heartbeats]
        if not late:
            late = [node for node in self._nodes if not self._heartbeats[node].ready]
        names = listed(map(recorder.node_label, late), most=3)
        recorder.progress_note = f"waiting for {names} to start"
        if now - self._watching_since > self._config.start_wall_s:
            message = (
                f"The run never began, {recorder.progress_note}. "
                "Check that each runs, with the same bundle and list of addresses."
            )
            recorder.end(Ending(Outcome.DEVICE_LOST, message))

    def _check_timeouts(self, now: float) -> None:
        """End the run if a node is lost or the mesh has stalled, and show any long wait."""
        recorder = self._recorder
        config = self._config
        silent = self._silent_nodes(now)
        # The nodes of a run that resumes have as long to start as those of a new one.
        starting = not self._heard_from_all() and now - self._watching_since < config.start_wall_s
        if starting:
            self._last_progress_at = now
        if recorder.plan.membership:  # the devices decide whom they can do without
            for device in silent.keys() - {config.air}:
                del silent[device]
                status = recorder.node_statuses[device]
                recorder.node_statuses[device] = replace(status, waits_for=OFF, awaited=())
        lost = [
            node
            for node, silent_s in silent.items()
            if silent_s > config.timeout_s + self._scheduled_downtime_s(node)
        ]
        stalled_s = now - self._last_progress_at
        if lost and not starting:
            recorder.end(recorder.lost(lost, silent[lost[0]]))
        elif not silent:
            recorder.check_progress(stalled_s, config.time_scale)

        if silent:
            names = listed(map(recorder.node_label, silent), most=3)
            recorder.progress_note = f"waiting to hear from {names}"
        elif stalled_s > _SHOW_WAIT_AFTER_S:
            recorder.progress_note = recorder.describe_waits()
        else:
            recorder.progress_note = ""

    def _silent_nodes(self, now: float) -> dict[int, float]:
        """The unfinished nodes whose heartbeat is overdue, with the seconds since their last."""
        overdue_s = min(_SHOW_WAIT_AFTER_S, self._config.timeout_s)
        silent = {}
        for node in self._nodes:
            silent_s = now - self._last_heard_at.get(node, self._watching_since)
            if node not in self._recorder.finished and silent_s > overdue_s:
                silent[node] = silent_s
        return silent

    def _scheduled_downtime_s(self, node: int) -> float:
        """The total wall time of the node's scheduled crashes, leaving out any without an end."""
        faults = self._recorder.plan.devices[node].faults if node != self._config.air else ()
        down_s = sum(fault.duration_s for fault in faults if fault.crash and fault.duration_s < inf)
        return down_s / self._config.time_scale

    def _await_final_counts(self) -> None:
        began = time.monotonic()
        self._send_command_to_all()
        while time.monotonic() - began < _SHUTDOWN_TIMEOUT_S:
            self._poll()
            times = self._last_heard_at.values()
            if not any(began - _RECENTLY_HEARD_S < heard_at < began for heard_at in times):
                return

    def _shut_down_nodes(self, supervise: Callable[[], set[int]]) -> None:
        """Tell the nodes to stop, and wait for their last heartbeats, which have final counts."""
        began = time.monotonic()
        self._run_over = True
        self._send_command_to_all()
        while time.monotonic() - began < _SHUTDOWN_TIMEOUT_S:
            self._poll()
            # A deployed node that is silent may be restarting, and must be told of the end too.
            expected = {
                node
                for node, heard_at in self._last_heard_at.items()
                if self._deployed or heard_at > began - _RECENTLY_HEARD_S
            }
            if expected - supervise() <= self._left:
                break
        self._port.close(linger_s=0.2)  # a node that starts from now on waits for the next observer
