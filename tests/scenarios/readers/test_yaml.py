"""The YAML reader, compared with ruamel's own loader."""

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
