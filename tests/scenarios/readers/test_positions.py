"""A table of positions: which columns are the name, x and y."""

from pathlib import Path

import pytest

from saddlemesh import InputError
from saddlemesh.scenarios.readers.positions import read_positions


def positions_in(text):
    Path("positions.csv").write_text(text)
    names, positions = read_positions(Path("positions.csv"))
    return dict(zip(names, positions.tolist(), strict=True))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("10,20\n30,40\n", [0, 1]),
        ("7,10,20\n5,30,40\n", [7, 5]),
        ("floor,y,x,name\n1,20,10,a\n2,40,30,b\n", ["a", "b"]),
    ],
    ids=["no names", "names first", "header"],
)
def test_each_device_gets_its_own_x_and_y(text, names):
    assert positions_in(text) == dict(zip(names, [[10, 20], [30, 40]], strict=True))


@pytest.mark.parametrize("name", ["a", ""])
def test_name_that_is_taken_or_empty_is_refused(name):
    with pytest.raises(InputError, match="row 3, column name: the name is empty or taken"):
        positions_in(f"name,x,y\na,1,2\n{name},3,4\n")
