"""Leaves out the columns that only identify a row, from which a model would learn their order."""

import re

from saddlemesh.scenarios.errors import InputError, under
from saddlemesh.scenarios.problems.learning.columns import (
    ChosenColumns,
    ignore_advice,
    named_categorical,
)
from saddlemesh.scenarios.problems.learning.keys import DataKeys
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.numbers import MISSING_NUMBER, is_number, is_whole
from saddlemesh.scenarios.readers.tables.header import counts_up
from saddlemesh.scenarios.readers.tables.table import Table
from saddlemesh.scenarios.repetition import repeats_0_1
from saddlemesh.scenarios.wording import listed, normalize_name, yaml_list

_SAMPLE_CELLS = 200
_LONG_COUNT = 10  # shorter runs of consecutive integers occur by chance
_AGES = range(2, 100)
_YEARS = range(1500, 2100)
_ID_NAME = re.compile(
    r"unnamed:_\d+(\.\d+)?|\.\.\.1|level_0|row_?names?|(.*[_.])?(id|uid|uuid)|id[_.].*"
    r"|(row|sample|case|serial|record)[_.]?(id|no\.?|nr\.?|number)"
)
_CAMEL_CASE_ID = re.compile(r".*[a-z]I[dD]")
# Names that a measurement may have too, such as NO for nitric oxide.
_ROW_NUMBER_NAME = re.compile(r"index|idx|row|obs|#|n[or°º]\.?|s\.?_?no\.?")
_INTEGER = re.compile(r"-?[0-9]+(\.0)?")  # pandas writes 3.0 beside a missing value


def without_identifiers(files: list[ChosenColumns], keys: DataKeys) -> list[ChosenColumns]:
    """The aligned files without the ids of the first, unless a key lists them."""
    table, _, features = files[0]
    if keys.features or repeats_0_1():
        return files
    with under("categorical"):
        candidates = sorted({*features} - {*map(table.column_index, named_categorical(keys))})
    ids = [column for column in candidates if _is_identifier(table, column)]
    names = listed(map(table.column_name, ids))
    if len(ids) == len(features):
        fix = f"set features: {yaml_list(map(table.column_key, ids))} to learn from it"
        raise InputError(f"the table has no feature but its id; {fix}", place=str(table.path))
    if ids:
        remarks.note(
            table.path, f"left out column {names}, which holds ids; `features` can list it"
        )
    counting = [c for c in candidates if c not in ids and _may_number_rows(table, c)]
    if counting and len(features) - len(ids) > 1:
        raise InputError(
            f"column {listed(map(table.column_name, counting))} counts the rows, so it may be an "
            f"id; set {ignore_advice(table, counting, keys)}, or list it with the other features",
            place=str(table.path),
        )
    kept = [index for index, column in enumerate(features) if column not in ids]
    return [file._replace(features=[file.features[index] for index in kept]) for file in files]


def _is_identifier(table: Table, column: int) -> bool:
    name = table.column_name(column)
    is_named_id = _ID_NAME.fullmatch(normalize_name(name)) or _CAMEL_CASE_ID.fullmatch(name)
    if not is_named_id and not _ROW_NUMBER_NAME.fullmatch(normalize_name(name)):
        return False
    cells = [cell for cell in table.cells[:, column].tolist() if cell not in MISSING_NUMBER]
    are_integers = all(map(_INTEGER.fullmatch, filter(is_number, cells[:_SAMPLE_CELLS])))
    are_distinct = len(set(cells)) == len(cells)
    if is_named_id:  # text that recurs, as in `shop_id`, is a category
        return are_integers and (are_distinct or is_number(cells[0]))
    if normalize_name(name) in ("index", "idx"):  # pandas keeps it through a shuffle
        return are_integers and are_distinct
    return counts_up(cells[:_SAMPLE_CELLS])


def _may_number_rows(table: Table, column: int) -> bool:
    sample = table.cells[:_SAMPLE_CELLS, column].tolist()
    if normalize_name(table.column_name(column)) == "index":  # of frames that pandas joined
        return all(map(is_whole, sample))
    is_bare_index = column == 0 and not table.header and sample[0] == "0"
    is_long = len(sample) >= _LONG_COUNT
    if not (is_long or is_bare_index) or not counts_up(sample):
        return False
    return int(sample[0]) not in _AGES and int(sample[0]) not in _YEARS
