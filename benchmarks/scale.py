"""Many devices, many variables, long files, and input past the limits."""

import bz2
import csv
import gzip
import lzma
import os
import resource
import subprocess
import tempfile
import time
import tracemalloc
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import psutil
from scipy import sparse

import saddlemesh
from benchmarks.harness import (
    COMMAND,
    BackgroundRun,
    ScenarioKeys,
    background_run,
    fixed_iterations,
    medians_in_turns,
    paper_scenario,
    sim,
)

_QP = "\nproblem: {kind: qp}"
# Each line refers nine times to the one before, so the last expands to 9²⁵ values.
_NESTED_ALIASES = [f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(25)]
_SCENARIOS_PAST_A_LIMIT = {
    "devices": "topology: {kind: ring, nodes: 1000000000}" + _QP,
    "devices in zmq mode": "topology: {kind: ring, nodes: 257}" + _QP,
    "links": "topology: {kind: complete, nodes: 9000}" + _QP,
    "dimension": "topology: ring\nproblem: {kind: custom, dimension: 10000000000, devices: []}",
    "file size": "#" * 5_000_000,
    "nesting": "a: " + "[" * 1_000_000,
    "aliases": "a0: &a0 1\n" + "".join(_NESTED_ALIASES),
    "generated rows": "topology: {kind: ring, nodes: 10000}\nproblem: {kind: svm, rows: 10000}",
}
_TURN_S = 120
_TABLE_HEADER = "a,b,c,d,e,f,g,h,i,gaps,text,y"
_GRAPH_FILE = "topology: {kind: file, path: input}" + _QP
_DATA_FILE = "topology: ring\nproblem: {kind: lasso, data: input}"


def ten_thousand_devices() -> Iterator[str]:
    """The QP to 1e-4 in sim mode with `speculative` and 3 ms links, as a whole command."""

    def scenario(nodes: int, reference: bool) -> ScenarioKeys:
        keys = {"stop": {"tolerance": 1e-4}, "record": {"reference": reference}}
        return paper_scenario("qp", nodes, neighbor={"delay": "3ms"}, **keys)

    small = saddlemesh.Scenario(**scenario(100, reference=False))
    small_costs_us = []
    with background_run(scenario(10_000, reference=True), "--mode", "sim") as run:
        # The machine's speed drifts, so the large run often pauses for one on 100 devices.
        while not (ended := os.wait4(run.process.pid, os.WNOHANG))[0]:
            run.process.suspend()
            began = time.process_time()
            iterations = saddlemesh.run(small, mode="sim").summary["iterations"]
            small_costs_us.append(1e6 * (time.process_time() - began) / 100 / iterations)
            run.process.resume()
            time.sleep(_TURN_S)
        summary = run.result().summary
        report_mb = (run.out / "report.html").stat().st_size / 1e6
    usage = ended[2]
    cpu_s = usage.ru_utime + usage.ru_stime
    cost_us = 1e6 * cpu_s / 10_000 / summary["iterations"]
    yield (
        f"{summary['status']} with error {summary['error']:.1e} after {summary['iterations']:,} "
        f"iterations and {cpu_s / 60:.0f} min of CPU, in {usage.ru_maxrss / 1e6 * 1.024:.2f} GB; "
        f"the report has {report_mb:.2f} MB"
    )
    yield (
        f"{cost_us:.0f} µs per device and iteration, with the start and the report; that is "
        f"{cost_us / np.mean(small_costs_us):.2f} times the cost at 100 devices"
    )


def memory() -> Iterator[str]:
    """Peak memory in sim mode, over lossy links, at two lengths of run."""
    for iterations in (1500, 15_000):
        keys = {"neighbor": {"loss": "5%"}, "record": {"every": 500, "reference": False}}
        with background_run(
            paper_scenario("qp", 6, stop=fixed_iterations(iterations), **keys), "--mode", "sim"
        ) as run:
            yield f"{iterations:,} iterations: {_peak_memory(run)['command']:.1f} MB"


def hundred_processes() -> Iterator[str]:
    """100 iterations of the QP in zmq mode."""
    with background_run(paper_scenario("qp", 100, stop=fixed_iterations(100))) as run:
        peak = _peak_memory(run)
        yield (
            f"{run.result().status}; the largest device held {peak['device']:.1f} MB, "
            f"and the air {peak['air']:.1f} MB"
        )


def many_variables() -> Iterator[str]:
    """Sparse least squares with 100,000 shared variables on 12 processes, for 100 iterations."""
    n = 100_000
    rng = np.random.default_rng(1)
    devices = []
    for _ in range(12):
        A = sparse.random_array((5000, n), density=1e-4, rng=rng)
        devices.append({"cost": {"kind": "least_squares", "A": A, "b": 1}, "l1": 0.01})
    problem = {"kind": "custom", "dimension": n, "devices": devices}
    with background_run(paper_scenario("qp", problem=problem, stop=fixed_iterations(100))) as run:
        peak = _peak_memory(run)["device"]
        result = run.result()
    first, last = result.metrics["objective"][[0, -1]]
    yield (
        f"{result.status} in {result.summary['wall_seconds']:.0f} s, objective from {first:,.0f} "
        f"to {last:,.0f}; the largest device held {peak:.0f} MB"
    )


def help_time() -> Iterator[str]:
    """`saddlemesh --help`, the median of nine."""
    seconds = [_timed_command("--help")[0] for _ in range(9)]
    yield f"{np.median(seconds):.2f} s"


def refusals() -> Iterator[str]:
    """Input past each limit, with 2 GB of address space and 20 s of processor time."""
    cases = {name: ("run", text) for name, text in _SCENARIOS_PAST_A_LIMIT.items()}
    grid = ", ".join(f"key{i}: [1, 2, 3]" for i in range(40))
    cases["runs"] = "study", f"scenario: quickstart\nvary: {{{grid}}}"
    with tempfile.TemporaryDirectory() as folder:

        def refusal(name: str, command: str, text: str) -> str:
            path = Path(folder, "big.yaml")
            path.write_text(text)
            seconds, done = _timed_command(command, str(path))
            message = done.stderr.strip().rpartition(": ")[2]
            return f"{name}: status {done.returncode} in {seconds:.1f} s: {message}"

        for name, (command, text) in cases.items():
            yield refusal(name, command, text)
        for name, text, content in _files_past_a_limit():
            Path(folder, "input").write_bytes(content)
            yield refusal(f"{name}, {len(content):,} bytes", "run", text)


def _files_past_a_limit() -> Iterator[tuple[str, str, bytes]]:
    """The name of each case, its scenario, and the content of its file."""
    yield "wide LIBSVM", _DATA_FILE, b"1 1:1 9999999:1\n" * 12
    links = np.random.default_rng(1).integers(9000, size=(1_000_000, 2)).tolist()
    yield "a million links", _GRAPH_FILE, "".join(f"{a} {b}\n" for a, b in links).encode()
    yield "a million devices", _GRAPH_FILE, b"".join(b"%d,%d\n" % (i, i + 1) for i in range(10**6))
    for module in (gzip, bz2, lzma):  # each of them unpacks joined streams
        yield (
            f"1 GB in {module.__name__}",
            _DATA_FILE,
            module.compress(b"1.5,2.5\n" * 1_250_000) * 100,
        )


def reading() -> Iterator[str]:
    """The time and the peak memory of loading a scenario, with ten times the rows in its file."""
    rng = np.random.default_rng(1)
    table = {"label": "y", "missing": "mean", "categorical": "auto", "standardize": True}

    def table_row(i: int) -> str:
        numbers = ",".join(f"{value:.5g}" for value in rng.standard_normal(9))
        return f"{numbers},{i % 7 or 'NA'},{'abcde'[i % 5]},{i % 3}" if i else _TABLE_HEADER

    def sparse_row(i: int) -> str:
        return f"{i % 2} " + " ".join(
            f"{100 * j + i % 99 + 1}:{rng.random():.4f}" for j in range(10)
        )

    def link_row(i: int) -> str:
        return f"{i % 800} {(i + 1 + i // 800) % 800}"

    qp = {"kind": "qp", "dimension": 4}
    kinds = {
        "table": (table_row, lambda path: _lasso(path=path, **table)),
        "LIBSVM": (sparse_row, lambda path: _lasso(path=path)),
        "edge list": (
            link_row,
            lambda path: {"topology": {"kind": "file", "path": path}, "problem": qp},
        ),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (row, scenario) in kinds.items():
            scenarios = []
            for rows in (30_000, 300_000):
                path = Path(folder, f"{rows}")
                path.write_text("\n".join(map(row, range(rows))))
                scenarios.append(scenario(path))
            # The machine's speed drifts, so the two take turns, and about equally long ones.
            small, large = scenarios
            turns = [
                (np.mean([_loading_s(small) for _ in range(10)]), _loading_s(large))
                for _ in range(4)
            ]
            small_s, large_s = np.mean(turns, axis=0)
            small_mb, large_mb = map(_loading_mb, scenarios)
            yield (
                f"{name}: 300,000 rows in {large_s:.1f} s and {large_mb:.0f} MB, which is "
                f"{large_s / small_s:.1f} times the time and {large_mb / small_mb:.1f} times the "
                "memory of 30,000"
            )


def _lasso(**data: object) -> dict[str, object]:
    return {"topology": "ring", "problem": {"kind": "lasso", "data": data}}


def _loading_s(keys: dict[str, object]) -> float:
    began = time.process_time()
    saddlemesh.Scenario(**keys)
    return time.process_time() - began


def _loading_mb(keys: dict[str, object]) -> float:
    tracemalloc.start()
    saddlemesh.Scenario(**keys)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak_bytes / 1e6


def _timed_command(*arguments: str) -> tuple[float, "subprocess.CompletedProcess[str]"]:
    def set_limits() -> None:
        resource.setrlimit(resource.RLIMIT_AS, (2_000_000_000,) * 2)
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    began = time.perf_counter()
    done = subprocess.run(
        [*COMMAND, *arguments], capture_output=True, text=True, preexec_fn=set_limits
    )
    return time.perf_counter() - began, done


def _peak_memory(run: BackgroundRun) -> dict[str, float]:
    """Peak resident MB of any device, of the air, and of the command before it writes results."""
    peak = dict.fromkeys(("device", "air", "command"), 0.0)
    while run.process.poll() is None:
        with suppress(psutil.Error, ValueError):
            sizes = [] if run.is_writing_results else [("command", run.process.memory_info().rss)]
            for child in run.process.children():
                *_, module, node_folder, _ = child.cmdline()
                if module == "saddlemesh.agents.node.process":
                    kind = Path(node_folder).name.partition("-")[0]  # "device" or "air"
                    sizes.append((kind, child.memory_info().rss))
            for kind, size in sizes:
                peak[kind] = max(peak[kind], size / 1e6)
        time.sleep(0.5)
    return peak


def wide_start() -> Iterator[str]:
    """The CPU of the start, one iteration and the final point, on rings of 300 and of 30."""

    def seconds(nodes: int, algorithm: ScenarioKeys) -> float:
        scenario = {
            "topology": {"kind": "ring", "nodes": nodes},
            "problem": {"kind": "qp"},
            "algorithm": algorithm,
            "flood": {"protocol": "neighbor"},
            "stop": fixed_iterations(1),
            "record": {"reference": False},
        }
        return float(sim(scenario).summary["wall_seconds"])

    # A max-consensus is no part of the start, and its cost does grow with the diameter.
    algorithms: list[ScenarioKeys] = [{"name": "dapdb", "backtracking": False}, {"name": "admm"}]
    for algorithm in algorithms:
        rings = {str(nodes): partial(seconds, nodes, algorithm) for nodes in (300, 30)}
        medians = medians_in_turns(rings, turns=9)
        yield f"{algorithm['name']}: {medians['300'] / medians['30']:.1f} times as much"


def chain_packets() -> Iterator[str]:
    """The largest packet on a chain whose devices each share two entries with the next."""
    for algorithm in ("dapdb", "admm"):
        short = largest_packet(10, algorithm)
        yield f"{algorithm}: {short} bytes on 10 devices, {largest_packet(100, algorithm)} on 100"


def largest_packet(devices: int, algorithm: str) -> int:
    """The bytes of the largest packet in a whole run on such a chain."""
    cost = {"kind": "quadratic", "Q": 1, "q": [-1, -2, -3, -4]}
    chain = [{"uses": list(range(2 * i, 2 * i + 4)), "cost": cost} for i in range(devices)]
    scenario = {
        "topology": {"kind": "line", "nodes": devices},
        "problem": {"kind": "custom", "dimension": 2 * devices + 2, "devices": chain},
        "algorithm": algorithm,
        "flood": {"protocol": "speculative"},
        "record": {"trace": True, "reference": False},
    }
    with tempfile.TemporaryDirectory() as folder:
        assert saddlemesh.run(scenario, mode="sim", out=folder).status == "converged"
        with Path(folder, "trace.csv").open() as trace:
            return max(int(row["bytes"]) for row in csv.DictReader(trace))


BENCHMARKS = (
    help_time,
    refusals,
    reading,
    memory,
    hundred_processes,
    many_variables,
    chain_packets,
    wide_start,
    ten_thousand_devices,
)
