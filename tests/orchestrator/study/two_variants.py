"""A study of 24 runs, which tests interrupt and compare with its uninterrupted folder."""

from pathlib import Path

import pandas as pd

STUDY = """\
version: 1
scenario:
  topology: {kind: small_world, nodes: 5}
  problem: {kind: qp, dimension: 4}
  neighbor: {delay: 2ms}
seeds: 6
variants:
  ours: {flood.protocol: speculative}
  brief: {stop.iterations: 3}
vary:
  neighbor.loss: [0%, 30%]
"""


def runs_table(folder):
    return pd.read_csv(f"{folder}/runs.csv").drop(columns="wall_seconds")


def stored_runs(folder):
    """The modification time of each run's file."""
    return {path: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*.json")}
