"""The live page. It only reads the recorder, so it cannot change a run."""

import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

from saddlemesh.orchestrator.cli.terminal import outline, say, state_line
from saddlemesh.orchestrator.results.description import opening
from saddlemesh.orchestrator.results.files import Record, finite
from saddlemesh.orchestrator.results.recorder import Recorder
from saddlemesh.orchestrator.results.result import FINISHED
from saddlemesh.orchestrator.results.summary import drawing, shared_rows
from saddlemesh.orchestrator.runners.run import Run
from saddlemesh.orchestrator.templating import render
from saddlemesh.scenarios.errors import InputError
from saddlemesh.transport.counters import Traffic

# Another site can point its own name at this machine; its requests then carry that name.
_LOCAL = re.compile(r"(localhost|127\.0\.0\.1)(:[0-9]+)?")


@contextmanager
def live_page(run: Run, port: int, host: str = "127.0.0.1") -> Iterator[str]:
    page = _page(run)
    watched = threading.Event()
    told = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            asked = re.fullmatch(r"/|/state\?since=([0-9]{1,9})", self.path)
            if not asked or not _LOCAL.fullmatch(self.headers.get("Host", "")):
                self.send_error(403 if asked else 404)
                return
            state = None if asked[1] is None else _state(run.recorder, int(asked[1]))
            watched.set()
            with suppress(OSError):
                self.send_response(200)
                kind = "application/json" if state else "text/html; charset=utf-8"
                self.send_header("Content-Type", kind)
                self.end_headers()
                self.wfile.write((json.dumps(finite(state)) if state else page).encode())
            if state and state["over"]:
                told.set()

        def log_message(self, format: str, *args: object) -> None:
            """The terminal belongs to the run."""

    try:
        server = ThreadingHTTPServer((host, port), Handler)
    except OSError as error:
        raise InputError(
            f"cannot serve on port {port} ({error.strerror}); choose another"
        ) from None
    threading.Thread(target=server.serve_forever, args=(0.2,), daemon=True).start()
    url = f"http://127.0.0.1:{server.server_port}/"
    say(f"Watch it at {url}", error=True)
    try:
        yield url
        if watched.is_set():
            told.wait(2)
    finally:
        server.shutdown()
        server.server_close()


def _page(run: Run) -> str:
    plan = run.recorder.plan
    at = drawing(plan.layout)
    at = at - (at.max(axis=0) + at.min(axis=0)) / 2
    at /= (np.abs(at) / [1.4, 1.0]).max() or 1.0
    mesh = {
        "names": list(map(str, plan.layout.names)),
        "at": at.tolist(),
        "edges": plan.layout.edges,
    }
    return render("live.html", name=run.name, outline=outline(plan), mesh=mesh, sections={})


@np.errstate(all="ignore")
def _state(recorder: Recorder, since: int) -> Record:
    ending = recorder.ending
    rows = recorder.rows[since:]
    x = shared_rows(recorder)
    losses = []
    for a, b in recorder.plan.layout.edges:
        ways = [
            recorder.node_statuses[i].counters.neighbor.get(j, Traffic())
            for i, j in ((a, b), (b, a))
        ]
        losses.append(sum(way.lost for way in ways) / max(sum(way.sent for way in ways), 1))
    headline = state_line(recorder) or "starting"
    if ending:
        headline = opening(ending.status, recorder.samples[0].iteration)
    return {
        "headline": headline[0].upper() + headline[1:],
        "note": ending.message if ending else "",
        "over": ending is not None,
        "failed": ending is not None and ending.status not in FINISHED,
        "rows": [[r.iteration, r.suboptimality, r.consensus_error, r.violation] for r in rows],
        "losses": losses,
        "apart": np.linalg.norm(x - x.mean(axis=0), axis=1).tolist(),
    }
