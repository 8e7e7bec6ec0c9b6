"""`StudyResult`, the value that `saddlemesh.study` returns."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, overload

from saddlemesh.orchestrator.results.files import Record
from saddlemesh.orchestrator.study.factors import Factor, find_factors
from saddlemesh.orchestrator.study.folder import MANIFEST, StudyFolder
from saddlemesh.orchestrator.study.table import summarize_points, table_records
from saddlemesh.scenarios.errors import InputError, describe_value, suggestion

if TYPE_CHECKING:
    from pandas import DataFrame

_TABLES = ("runs", "curves", "table")


class StudyResult(list[Record]):
    """The rows of a study's runs.csv, from `saddlemesh.study` or `StudyResult.load`.

    It is a list with a dict for each finished run, in which a varied value is text, such as
    ``"10%"``. `to_pandas` gives numbers.

    Attributes
    ----------
    path : Path
        The study's folder.

    Examples
    --------
    >>> import saddlemesh
    >>> scenario = {"topology": {"kind": "ring", "nodes": 3}, "problem": {"kind": "qp"}}
    >>> grid = {"scenario": scenario, "vary": {"neighbor.delay": ["5ms", "1s"]}}
    >>> rows = saddlemesh.study(grid, out="delay", jobs=1)
    >>> rows[0]["neighbor.delay"]
    '5ms'
    >>> saddlemesh.StudyResult.load("delay").to_pandas("table")["neighbor.delay"].tolist()
    [0.005, 1.0]
    """

    def __init__(self, folder: StudyFolder) -> None:
        super().__init__(folder.records())
        self._folder = folder
        self.path = folder.path

    @classmethod
    def load(cls, folder: str | Path) -> "StudyResult":
        """Read the finished runs in a study's folder. It runs nothing, and writes nothing.

        Raises InputError if the folder holds no study, or one of a later format.
        """
        path = Path(folder)
        if not (path / MANIFEST).is_file():
            raise InputError(f"{path} holds no study; name a folder that has {MANIFEST}")
        return cls(StudyFolder.open(path))

    @overload
    def to_pandas(self, table: None = None) -> "dict[str, DataFrame]": ...

    @overload
    def to_pandas(self, table: str) -> "DataFrame": ...

    def to_pandas(self, table: str | None = None) -> "dict[str, DataFrame] | DataFrame":
        """One table as a DataFrame, or all of them by name.

        ``"runs"`` has the rows of runs.csv, and ``"table"`` those of table.csv. ``"curves"`` has
        every row of every run's metrics, or of a loop's periods, after the varied keys and
        ``"seed"``.

        A varied value is a number in its base unit: 0.1 for ``10%``, and 0.005 for ``5ms``. Among
        numbers, ``null`` is NaN. Other values, and the names of variants, stay text.

        Raises InputError for any other table, and ImportError if pandas is not installed.
        """
        try:
            from pandas import DataFrame
        except ImportError:
            message = "StudyResult.to_pandas needs pandas; install saddlemesh[notebook]"
            raise ImportError(message) from None
        if table is None:
            return {name: self.to_pandas(name) for name in _TABLES}
        if table not in _TABLES:
            fix = suggestion(table, _TABLES)
            raise InputError(f"a study has no table {describe_value(table)}; {fix}")
        if table == "curves":
            frame = self._curves()
        else:
            rows = list(self) if table == "runs" else table_records(summarize_points(self._folder))
            frame = DataFrame(rows)
        for factor in find_factors(self._folder.manifest["points"]):
            if factor.numbers and factor.key in frame:
                frame[factor.key] = _as_numbers(factor, frame[factor.key])
        return frame

    def _curves(self) -> "DataFrame":
        from pandas import DataFrame, concat

        folder = self._folder
        frames = [
            DataFrame({**folder.manifest["points"][point], "seed": seed, **run.metrics})
            for point, seed in folder.runs()
            if (run := folder.load(point, seed)) and run.metrics
        ]
        step = "period" if folder.is_loop else "iteration"
        if not frames:
            return DataFrame(columns=[*folder.manifest["points"][0], "seed", step])
        return concat(frames, ignore_index=True).astype({step: int})


def _as_numbers(factor: Factor, labels: Iterable[str]) -> list[object]:
    numbers = {"null": float("nan"), **factor.numbers}
    return [numbers.get(label, label) for label in labels]
