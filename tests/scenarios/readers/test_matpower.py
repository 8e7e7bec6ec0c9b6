"""MATPOWER case files, as people write them."""

from math import inf, pi, sqrt
from pathlib import Path

import pytest

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers.matpower import read_case

START = "function mpc = tiny\nmpc.version = '2';\nmpc.baseMVA = 100;\n"


def read(text, encoding="utf-8"):
    Path("case.m").write_text(text, encoding)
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
        "mpc.bus = ... it's below\n[1 2.5 -300; 4 5 ... [sic]\nInf] ...\n;",
        "mpc.bus = [1 2.5 -300; 4 5 Inf];\nfunction mpc = unused\nmpc.bus = [7 8 9];",
        "mpc.bus = [7 8 9];\nmpc.bus = [1 2.5 -300; 4 5 Inf];",
    ],
)
def test_spellings_give_one_table(rest):
    case = read(START + rest)
    assert (case.version, case.base_mva) == ("2", 100)
    assert case.tables["bus"].values.tolist() == [[1, 2.5, -300], [4, 5, inf]]


@pytest.mark.parametrize(
    ("row", "cells"),
    [
        ("50/3 12/sqrt(3) -pi/2", [50 / 3, 12 / sqrt(3), -pi / 2]),
        ("1 -2 +3 1/2", [1, -2, 3, 0.5]),
        ("1 - 2 1-2 1- 2 1 + 2", [-1, -1, -1, 3]),
        ("1, - 2, 3 -(1 -2)", [1, -2, 3, 1]),
        ("2 *3 2 * -3 2 (3) ( 1 + 2 )*2", [6, -6, 2, 3, 6]),
        ("1+2*3 8/4/2 8-4-2 1 - -2", [7, 1, 2, 3]),
        ("-2^2 2^-1 2^3^2 2*3^2", [-4, 0.5, 64, 18]),
        ("1e-3*2 1d2 2.^2 1./4 3 .*2 .5 010/2", [0.002, 100, 4, 0.25, 6, 0.5, 5]),
        ("1/0 -Inf*2", [inf, -inf]),
    ],
)
def test_arithmetic_follows_matlab(row, cells):
    assert read(f"{START}mpc.bus = [{row}];").tables["bus"].values.tolist() == [cells]


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        ("cp1252", "Malmö… –"),
        ("cp1250", "Łódź"),
        ("shift_jis", "ボソマ"),  # whose second bytes are braces and a backslash
        ("utf-8", "Århus…"),
        ("utf-8-sig", "Århus"),
        ("utf-16", "Århus"),
    ],
)
def test_comments_and_names_may_be_in_any_code_page(encoding, name):
    text = f"% {name} 1\n{START}mpc.bus_name = {{'{name}'}};\nmpc.bus = [1 2 % {name} 3\n];"
    assert read(text, encoding).tables["bus"].values.tolist() == [[1, 2]]


def test_base_may_be_arithmetic():
    assert read(START + "mpc.baseMVA = 50 / 3; % single phase").base_mva == 50 / 3


def test_version_1_returns_its_tables_in_order():
    case = read("function [base, b, g, lines] = old\nbase = 10;\nlines = [1 2];\nb = [3];\nreturn;")
    assert (case.version, case.base_mva) == ("1", 10)
    tables = {name: table.values.tolist() for name, table in case.tables.items()}
    assert tables == {"branch": [[1, 2]], "bus": [[3]]}


@pytest.mark.parametrize(
    ("rest", "words"),
    [
        (
            "mpc.bus = [1 2];\n\nmpc.bus(:, 2) = mpc.bus(:, 2) / 1e3;",
            "case.m:6: cannot read 'mpc.bus(:",
        ),
        ("mpc.bus = [1 2] / 10;", "case.m:4: cannot read"),
        ("mpc.bus = ...\n[1 ...\n2;\n3 4/kV;\n];", "case.m:7: '4/kV' is not a number"),
        ("mpc.bus = [1 exp(2)];", "'exp(2)' is not a number"),
        ("mpc.bus = [1 sqrt (4)];", "'sqrt' is not a number"),
        ("mpc.bus = [1:3];", "'1:3' is not a number"),
        ("mpc.bus = [1 2i];", "'2i' is not a number"),
        ("mpc.bus = [1 2 -];", "'2 -' is not a number"),
        ("mpc.bus = [(1 2)];", "'(1 2)' is not a number"),
        pytest.param(f"mpc.bus = [{'(' * 2000}1{')' * 2000}];", "is not a number", id="deep"),
        ("%{\n%{\n%}\nmpc.bus = [1 2];\n%}", "case.m:4: this block comment holds another"),
        ("%{\nmpc.bus = [1 2];", "case.m:4: this block comment holds another, or has no"),
        ("bus = [1 2];", "case.m:4: cannot read 'bus"),
        ("mpc.bus = [1 2;\n3 4;", "case.m:4: cannot read"),
        ("mpc.baseMVA = base;", "'base' is not a number"),
        ("old.bus = [1 2];", "case.m:4: cannot read 'old.bus"),
        ("mpc.bus = buses;", "case.m:4: cannot read"),
        ("mpc.baseMVA = 0;", "no positive mpc.baseMVA"),
    ],
)
def test_what_would_be_misread_is_refused(rest, words):
    with pytest.raises(InputError) as caught:
        read(START + rest)
    assert words in str(caught.value)
