"""Writes and reads a solution in the user's own terms: values.json and any tables."""

from pathlib import Path

import numpy as np

from saddlemesh.orchestrator.results.files import read_json, read_records, write_json, write_records
from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.problems.instance import Answer

VALUES_FILE = "values.json"


def answer_files(answer: Answer) -> list[str]:
    """The names of its files. A problem that has no named values has none."""
    return [VALUES_FILE, *(f"{name}.csv" for name in answer.tables)] if answer.values else []


def write_answer_file(path: Path, answer: Answer) -> None:
    """Write the one of `answer_files` that `path` names."""
    if path.name != VALUES_FILE:
        write_records(path, answer.tables[path.stem])
        return
    content = {
        "values": {name: value.tolist() for name, value in answer.values.items()},
        "prices": [price.tolist() for price in answer.prices],
        "tables": list(answer.tables),
    }
    write_json(path, content, indent=None)


def read_answer(folder: Path) -> Answer:
    """What `write_answer_file` wrote. Raises InputError if a file is damaged."""
    path = folder / VALUES_FILE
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
