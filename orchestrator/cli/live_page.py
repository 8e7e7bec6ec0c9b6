"""Serves the live page of a run. It only reads the recorder, so it cannot change the run.

`/` is the page, templates/live.html. It polls `/state?since=N` for the run's state, with the rows
of metrics from the Nth on.
"""

import json
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from saddlemesh.orchestrator.cli.terminal import describe_plan, echo
from saddlemesh.orchestrator.results.description import status_clause
from saddlemesh.orchestrator.results.files import Record, without_non_finite
from saddlemesh.orchestrator.results.membership import change_lines
from saddlemesh.orchestrator.results.metrics import distances_from_mean
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.tables import neighbor_traffic
from saddlemesh.orchestrator.runners.progress import progress_line
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.topology.drawing import drawing_positions
from saddlemesh.transport.membership.view import is_up

_PATHS = re.compile(r"/|/state\?since=(?P<since>[0-9]{1,9})")
# Any other Host header is refused, against DNS rebinding.
_LOCAL_HOSTS = re.compile(r"(localhost|127\.0\.0\.1)(:[0-9]+)?")
_FINAL_POLL_TIMEOUT_S = 2  # how long an open page is given to fetch the final state
_SHUTDOWN_POLL_S = 0.2
_HALF_EXTENT = (1.4, 1.0)  # of the area in which the page draws the mesh


@contextmanager
def live_page(run: Run, port: int, host: str = "127.0.0.1") -> Iterator[None]:
    """Serve the page from a thread while the context is open."""
    page = _render_page(run)
    page_requested = threading.Event()
    final_state_sent = threading.Event()

    class LivePageHandler(BaseHTTPRequestHandler):
        """Answers with the page or with the state."""

        def do_GET(self) -> None:
            path = _PATHS.fullmatch(self.path)
            if not path:
                self.send_error(404)
            elif not _LOCAL_HOSTS.fullmatch(self.headers.get("Host", "")):
                self.send_error(403)
            elif path["since"] is None:
                self._respond("text/html; charset=utf-8", page)
            else:
                state = _state(run.recorder, int(path["since"]))
                self._respond("application/json", json.dumps(without_non_finite(state)))
                if state["over"]:
                    final_state_sent.set()

        def log_message(self, format: str, *args: object) -> None:
            """Log nothing, because it would break up the progress line."""

        def _respond(self, content_type: str, body: str) -> None:
            page_requested.set()
            with suppress(OSError):  # the browser may have closed the connection
                self.send_response(200)
                self.send_header("Content-Type", content_type)
                self.end_headers()
                self.wfile.write(body.encode())

    try:
        server = ThreadingHTTPServer((host, port), LivePageHandler)
    except OSError as error:
        message = f"cannot serve on port {port} ({error.strerror}); choose another"
        raise InputError(message) from None
    threading.Thread(target=server.serve_forever, args=[_SHUTDOWN_POLL_S], daemon=True).start()
    echo(f"Watch it at {_address_for_user(server.server_port)}", stderr=True)
    try:
        yield
        if page_requested.is_set():
            final_state_sent.wait(_FINAL_POLL_TIMEOUT_S)
    finally:
        server.shutdown()
        server.server_close()


def _address_for_user(port: int) -> str:
    """In a container, the user reaches the page at the port that Docker publishes."""
    published = os.environ.get("SADDLEMESH_PUBLISHED_PORT", str(port))
    if published == "0":  # Docker chooses one
        return f"the address that `docker compose port observer {port}` prints"
    return f"http://127.0.0.1:{published}/"


def _render_page(run: Run) -> str:
    plan = run.recorder.plan
    positions = drawing_positions(plan.layout)
    center = (positions.max(axis=0) + positions.min(axis=0)) / 2
    positions = positions - center
    positions /= (np.abs(positions) / _HALF_EXTENT).max() or 1.0
    mesh = {
        "names": list(map(str, plan.layout.names)),
        "positions": positions.tolist(),
        "edges": plan.layout.edges,
    }
    return render("live.html", name=run.name, outline=describe_plan(plan), mesh=mesh, sections={})


@np.errstate(all="ignore")
def _state(recorder: Recorder, since: int) -> Record:
    ending = recorder.ending  # read before the rows, so that a final state has all of them
    rows = recorder.rows[since:]
    epoch = recorder.epoch
    tolerance = recorder.plan.settings.stop.tolerance
    distances = np.full(len(recorder.plan.layout), np.nan)
    distances[list(epoch.members)] = distances_from_mean(
        epoch.instance, epoch.samples, epoch.mean()
    )
    if ending:
        headline = status_clause(ending.status, recorder.rows[-1].iteration if recorder.rows else 0)
    else:
        headline = progress_line(recorder)
    return {
        "headline": headline[0].upper() + headline[1:],
        "note": ending.message if ending else "",
        "over": ending is not None,
        "failed": ending is not None and not ending.status.is_success(tolerance),
        "rows": [[r.iteration, r.suboptimality, r.consensus_error, r.infeasibility] for r in rows],
        "losses": [_link_loss(recorder, a, b) for a, b in recorder.plan.layout.edges],
        "distances": distances.tolist(),
        "members": list(epoch.members),
        "links_down": [link for link, version in epoch.view if not is_up(version)],
        "changes": change_lines(recorder),
        "change_iterations": [own.first_iteration for own in recorder.epochs[1:]],
    }


def _link_loss(recorder: Recorder, a: int, b: int) -> float:
    """The share of packets lost between two neighbours, over both directions."""
    forward = neighbor_traffic(recorder, a, b)
    backward = neighbor_traffic(recorder, b, a)
    return (forward.lost + backward.lost) / max(forward.sent + backward.sent, 1)
