"""`Result`, the value that `saddlemesh.run` returns."""

import base64
import warnings
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import NDArray

from saddlemesh.agents.outcome import Outcome
from saddlemesh.agents.problem.arrays import Matrix, Vector
from saddlemesh.orchestrator.results.description import (
    describe_length,
    has_succeeded,
    headline,
    summary_lines,
)
from saddlemesh.orchestrator.results.files import Record, read_answer, read_json, read_records
from saddlemesh.scenarios.errors import InputError, describe_value, listed, suggestion
from saddlemesh.scenarios.problems.instance import clipped_mean, mean_by_entry

if TYPE_CHECKING:
    from pandas import DataFrame

_FILES_NOT_LOADED = {"model.json", "trace.csv"}
_USUAL_TABLES = ("metrics", "devices", "links")
_NOTEBOOK_X_COLUMNS = ("iteration", "emulated_seconds")
_CSS_PIXELS_PER_INCH = 90


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The outcome of a run, from `saddlemesh.run` or `Result.load`.

    A run that failed or was interrupted also has one, which describes the last iteration that
    every device reported. Check `status` before using `solution`. docs/results.md describes every
    key and column. In a notebook, a result displays its verdict and its errors' curves.

    Attributes
    ----------
    status : str
        ``"converged"``, ``"iteration_limit"`` or ``"deadline"`` after a normal end. Otherwise
        ``"inaccurate"``, ``"infeasible"``, ``"bound_too_small"``, ``"diverged"``,
        ``"device_failed"``, ``"device_lost"``, ``"stalled"`` or ``"interrupted"``. A loop ends
        as ``"completed"``, or may also end as ``"plant_failed"``.
    solution : ndarray of shape (n,)
        The average x̄ of the devices' n shared variables.
    summary : dict
        The contents of summary.json, such as ``"iterations"``, ``"objective"``, ``"error"`` and
        ``"emulated_seconds"``. A value that is not finite is None.
    x : ndarray of shape (devices, n)
        Each device's own copy of the shared variables, with NaN for those that it does not hold.
        A device that is not in ``summary["members"]`` holds none.
    held : ndarray of bool of shape (devices, n), or None
        Which of them each device holds. None if every device holds all.
    average : ndarray of shape (devices, n), or None
        Each device's ergodic average of its shared variables since the algorithm's last restart.
        None unless D-APDB or D-APD ran to its end.
    private : list of ndarray
        Each device's private variables, such as an SVM's slacks. Empty arrays if it has none.
    metrics : dict of str to ndarray
        The columns of metrics.csv, with an entry for each recorded iteration from 0.
    devices : list of dict
        The rows of devices.csv: each device's time, work and energy.
    links : list of dict
        The rows of links.csv: packets, bytes and losses for each channel and direction.
    values : dict of str to ndarray
        Each variable of CVXPY models by its name, or a grid's `dispatch`, `angles`, `flows` and
        any `dc_flows`. NaN if the problem has no solution.
    prices : list of ndarray
        The multipliers of each coupling constraint, with the shape and the sign of CVXPY's
        `dual_value`. For a grid, one array with the price at each bus. NaN if the run was cut off.
    tables : dict of str to list of dict
        For a grid, the rows of generators.csv, buses.csv, lines.csv and any dc_lines.csv. For a
        loop, those of periods.csv.

    Examples
    --------
    >>> import saddlemesh
    >>> scenario = {"topology": {"kind": "ring", "nodes": 3}, "problem": {"kind": "qp"}}
    >>> result = saddlemesh.run(scenario, mode="sim")
    >>> result.status
    'converged'
    >>> len(result.x)
    3
    >>> result.summary["error"] < 1e-4
    True
    """

    summary: Record
    x: Matrix
    average: Matrix | None
    private: list[Vector]
    metrics: dict[str, Vector]
    links: list[Record]
    # Called on first use, because the rows hold drawing positions, which are slow to compute.
    _devices: Callable[[], list[Record]] = field(kw_only=True)
    _own_values: Callable[[Any], dict[str, Vector]] | None = field(default=None, kw_only=True)
    held: NDArray[np.bool_] | None = field(default=None, kw_only=True)
    values: dict[str, Vector] = field(default_factory=dict, kw_only=True)
    prices: list[Vector] = field(default_factory=list, kw_only=True)
    tables: dict[str, list[Record]] = field(default_factory=dict, kw_only=True)

    @cached_property
    def devices(self) -> list[Record]:
        """The rows of devices.csv, each with its device's name under ``"device"``."""
        return self._devices()

    @property
    def status(self) -> str:
        """How the run ended. ``summary["message"]`` gives the cause and what to do."""
        return str(self.summary["status"])

    @property
    def solution(self) -> Vector:
        """Each column's mean in `x`, over its holders. The summary is measured at this point."""
        if self.held is None:
            return clipped_mean(self.x)
        return mean_by_entry(self.held.nonzero()[1], self.x[self.held], self.x.shape[1])

    def value(self, variable: Any, device: int | str | None = None) -> Vector:
        """A copy of the value of a CVXPY variable, which is given itself or by its name.

        A shared entry is the mean over its holders. For a result of `mesh.solve`, `device` names
        one whose own copy is wanted. Raises InputError if the run's models had no such variable, or
        if the devices have found that there is no solution.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import saddlemesh
        >>> level = cp.Variable(name="level")
        >>> models = [cp.Problem(cp.Minimize((level - wish) ** 2)) for wish in (1, 3)]
        >>> problem = saddlemesh.from_cvxpy(models)
        >>> scenario = {"topology": {"kind": "line", "nodes": 2}, "problem": problem}
        >>> print(saddlemesh.run(scenario, mode="sim").value(level).round(3))
        2.0
        """
        has_values = any(np.isfinite(own).any() for own in self.values.values())
        if Outcome.of(self.summary).has_no_solution and not has_values:
            raise InputError(f"this run has no solution. {self.summary['message']}")
        is_name = isinstance(variable, str)
        if not is_name and not hasattr(variable, "attributes"):
            raise InputError(
                f"a {type(variable).__name__} is no variable; give a cp.Variable or its name, and "
                "compute any expression from the values"
            )
        name = variable if is_name else variable.name()
        if name not in self.values:
            fix = suggestion(name, self.values) if self.values else "use .solution for this problem"
            raise InputError(f"this run has no variable {name}; {fix}")
        value = self.values[name]
        if device is not None:
            if self._own_values is None:
                raise InputError("only a result of mesh.solve has this; use .x", ("device",))
            value = self._own_values(device)[name]
        if not is_name and value.shape != variable.shape:
            raise InputError(
                f"this run's {name} has the shape {value.shape}, and yours {variable.shape}; give "
                "the variable of the models that were run"
            )
        return value.copy()

    @overload
    def to_pandas(self, table: None = None) -> "dict[str, DataFrame]": ...

    @overload
    def to_pandas(self, table: str) -> "DataFrame": ...

    def to_pandas(self, table: str | None = None) -> "dict[str, DataFrame] | DataFrame":
        """One table as a DataFrame with the columns of its CSV file, or all of them by name.

        `table` is ``"metrics"``, ``"devices"``, ``"links"`` or a name in `tables`. Raises
        InputError for any other, and ImportError if pandas is not installed.
        """
        try:
            from pandas import DataFrame
        except ImportError:
            message = "Result.to_pandas needs pandas; install saddlemesh[notebook]"
            raise ImportError(message) from None
        names = [*_USUAL_TABLES, *self.tables]
        if table is None:
            return {name: self.to_pandas(name) for name in names}
        if table not in names:
            fix = suggestion(table, names)
            raise InputError(f"this run has no table {describe_value(table)}; {fix}")
        frame = DataFrame(getattr(self, table) if table in _USUAL_TABLES else self.tables[table])
        # A result that was loaded has floats where the run had whole numbers.
        return frame.astype({"iteration": int}) if table == "metrics" else frame

    @classmethod
    def load(cls, folder: str | Path) -> "Result":
        """Read the folder of an earlier ``saddlemesh run``, or of `saddlemesh.run` with `out`.

        Raises InputError if a file is missing or damaged, or has a format that this version does
        not read. It only warns if model.json or trace.csv is missing, since a result needs neither.
        """
        folder = Path(folder)
        summary = read_json(folder / "summary.json")
        _check_complete(folder, summary)
        rows = read_records(folder / "metrics.csv")
        try:
            with np.load(folder / "solution.npz") as stored:
                x = stored["x"]
                average = stored.get("average")
                held = stored.get("held")
                private = np.split(stored["private"], stored["private_ends"][:-1])
            metrics = {key: np.array([row[key] for row in rows]) for key in rows[0]}
        except (OSError, ValueError, LookupError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"its files are damaged ({error})", place=str(folder)) from None
        links = read_records(folder / "links.csv")
        devices = read_records(folder / "devices.csv")
        optional = {"held": held, **read_answer(folder)._asdict()}
        return cls(summary, x, average, private, metrics, links, _devices=devices.copy, **optional)

    def __repr__(self) -> str:
        return f"<Result {self.status} after {describe_length(self.summary)}>"

    def _repr_html_(self) -> str:
        """A notebook's output: the verdict, the summary and the curves of errors or periods."""
        from saddlemesh.orchestrator import plotting  # slow to import
        from saddlemesh.orchestrator.templating import render

        if "loop" in self.summary:
            columns = ["cost", "violation"] if self.tables["periods"] else []
            draw = partial(plotting.panels_png, plotting.plot_periods, self.tables["periods"])
        else:
            columns = [column for column in _NOTEBOOK_X_COLUMNS if self.metrics[column][-1]]
            draw = partial(plotting.panels_png, plotting.plot_errors, self.metrics)
        return render(
            "result.html",
            headline=headline(self.summary),
            succeeded=has_succeeded(self.summary),
            summary=self.summary,
            summary_lines=list(summary_lines(self.summary, self.values)),
            png=base64.b64encode(draw(columns)).decode() if columns else "",
            width=round(_CSS_PIXELS_PER_INCH * plotting.PANEL_INCHES[0] * len(columns)),
        )


def _check_complete(folder: Path, summary: Record) -> None:
    """The summary is written first, so a full disk or a kill can leave it without other files."""
    missing = [name for name in summary.get("files", ()) if not (folder / name).exists()]
    if not missing:
        return
    message = (
        f"the run ended as {summary['status']}, but its folder lacks {listed(missing)}; "
        f"`saddlemesh run {folder}` repeats it"
    )
    if not _FILES_NOT_LOADED.issuperset(missing):
        raise InputError(message, place=str(folder))
    warnings.warn(f"{folder}: {message}", stacklevel=3)
