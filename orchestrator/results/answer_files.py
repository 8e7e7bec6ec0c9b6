"""Writes and reads a solution in the user's own terms: values.json and any tables."""

from pathlib import Path

import numpy as np

from saddlemesh.orchestrator.results.files import read_json, read_records, write_json, write_records
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.instance import Answer

_FILE = "values.json"


def write_answer(answer: Answer, folder: Path) -> None:
    """Write nothing for a problem that has no named values."""
    if not answer.values:
        return
    for name, rows in answer.tables.items():
        write_records(folder / f"{name}.csv", rows)
    content = {
        "values": {name: value.tolist() for name, value in answer.values.items()},
        "prices": [price.tolist() for price in answer.prices],
        "tables": list(answer.tables),
    }
    write_json(folder / _FILE, content, indent=None)


def read_answer(folder: Path) -> Answer:
    """What `write_answer` wrote. Raises InputError if a file is damaged."""
    path = folder / _FILE
    if not path.exists():
        return Answer({}, [], {})
    content = read_json(path)
    try:
        values = {name: np.array(value, float) for name, value in content["values"].items()}
        prices = [np.array(price, float) for price in content["prices"]]
        table_files = {name: folder / f"{Path(name).name}.csv" for name in content["tables"]}
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"it is damaged ({error!r})", place=str(path)) from None
    return Answer(values, prices, {name: read_records(own) for name, own in table_files.items()})
