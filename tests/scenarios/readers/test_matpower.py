"""MATPOWER case files, as people write them."""

from pathlib import Path

import pytest

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.matpower import read_case

START = "function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100;\n"


def read(text):
    Path("case.m").write_text(text, "utf-8")
    return read_case(Path("case.m"))


@pytest.mark.parametrize(
    "rest",
    [
        "mpc.bus = [\n\t1\t2.5\t-3e2;\n\t4\t5\tInf;\n];",
        "mpc.bus = [1 2.5 -300; 4 5 inf]\n",
        "mpc.bus=[1, 2.5, -300\n4,5,Inf];end",
        "mpc.bus = [1 2.5 ... the row goes on\n -300; % a note; with ] in it\n%7 8 9;\n4 5 Inf];",
        "% mpc.bus = [7 8 9];\n%{\nmpc.bus = [7 8 9];\n%}\nmpc.bus = [1 2.5 -300; 4 5 Inf];",
        "mpc.bus_name = {\n'50% of it';\n'}';\n};\nmpc.bus = [1 2.5 -300; 4 5 Inf];",
        "mpc.bus = [1 2.5 -300; 4 5 Inf];\nmpc.reserves.req = 25;\nmpc.areas = [1 4];",
        "mpc.bus = [1 2.5 -300; 4 5 Inf];\nreturn\nmpc.bus = [7 8 9];",
        "mpc.bus = [7 8 9];\nmpc.bus = [1 2.5 -300; 4 5 Inf];",
    ],
)
def test_spellings_give_one_table(rest):
    case = read(START + rest)
    assert (case.name, case.base_mva) == ("tiny", 100)
    assert case.tables["bus"].values.tolist() == [[1, 2.5, -300], [4, 5, float("inf")]]


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (
            "mpc.bus = [1 2];\n\nmpc.bus(:, 2) = mpc.bus(:, 2) / 1e3;",
            "case.m:6: cannot read 'mpc.bus(:",
        ),
        ("mpc.bus = [1 2] / 10;", "case.m:4: cannot read"),
        ("mpc.bus = [\n1 2;\n3 4/5;\n];", "case.m:6: '4/5' is not a plain number"),
        ("mpc.bus = [1 2;\n3 4;", "case.m:4: cannot read"),
        ("mpc.baseMVA = 50/3;", "'50/3' is not a plain number"),
        ("old.bus = [1 2];", "case.m:4: cannot read 'old.bus"),
        ("mpc.bus = buses;", "case.m:4: cannot read"),
        ("mpc.baseMVA = 0;", "no positive mpc.baseMVA"),
    ],
)
def test_what_would_be_misread_is_refused(rest, words):
    with pytest.raises(InputError) as caught:
        read(START + rest)
    assert words in str(caught.value)
