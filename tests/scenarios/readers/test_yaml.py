"""The YAML reader, compared with ruamel's own loader."""

import json

import pytest
from ruamel.yaml import YAML

from saddlemesh import InputError
from saddlemesh.scenarios.readers.yaml import parse_yaml


@pytest.mark.parametrize(
    "text",
    [
        "[1, -2, 1.0, 1e3, -.5, .inf, +.inf, -.inf]",
        "[true, False, null, ~, no, on]",
        "['1', \"true\", !!str 2, '']",
        "{<<: [{a: 1, b: 1}, {b: 2, c: 2}], a: 0}",
        "{a: &x [1, {b: 2}], c: *x}",
    ],
    ids=["numbers", "words", "quoted", "merge", "alias"],
)
def test_data_is_that_of_the_standard_loader(text):
    data, _ = parse_yaml(text, "file")
    expected = YAML(typ="safe", pure=True).load(text)
    assert data == expected
    if isinstance(data, list):
        assert list(map(type, data)) == list(map(type, expected))


def test_second_document_is_refused():
    with pytest.raises(InputError, match="file:3: a second document starts here"):
        parse_yaml("a: 1\n---\na: 2\n", "file")


def test_nesting_within_an_alias_counts_towards_the_limit():
    def nested(levels, value):
        return "[" * levels + value + "]" * levels

    anchor = f"a: &x {nested(20, '1')}\n"
    parse_yaml(anchor + f"b: {nested(11, '*x')}", "file")  # 1 + 11 + 20 levels
    with pytest.raises(InputError, match="file:2: this is nested deeper than the limit of 32"):
        parse_yaml(anchor + f"b: {nested(12, '*x')}", "file")


def test_escapes_are_read_as_json_reads_them():
    data = {"\U0001f680": "rocket \U0001f680", "lone": "\ud83d, and \udce9 from a file's name"}
    assert parse_yaml(json.dumps(data), "file")[0] == data
    with pytest.raises(InputError, match=r"file: a .U in double quotes names no character"):
        parse_yaml(r'a: "\U00110000"', "file")


@pytest.mark.parametrize("anchored", ["TEXT", "[TEXT]", "{? TEXT : 1}"])
def test_aliases_of_a_long_text_are_refused(anchored):
    def with_aliases(count):
        return f"a: &a {anchored.replace('TEXT', 'x' * 100_000)}\nb: [{'*a, ' * count}]"

    assert len(parse_yaml(with_aliases(150), "file")[0]["b"]) == 150
    with pytest.raises(InputError, match=r"file:2: .* over the limit of 16,000,000 characters"):
        parse_yaml(with_aliases(5000), "file")
