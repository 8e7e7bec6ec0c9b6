"""Stops pydantic from converting between scalar types, as from `"3"` or `true` to a number.

Pydantic's own strict mode does not serve, because it would also refuse a list for a tuple.
"""

from typing import Any

import numpy as np
from pydantic_core import core_schema

_BOOLEAN_WORDS = {"yes": True, "on": True, "no": False, "off": False}


def make_scalars_strict(node: Any) -> None:
    """Change a pydantic core schema in place, so that its scalars convert only without loss."""
    if isinstance(node, list | tuple):
        for item in node:
            make_scalars_strict(item)
    elif isinstance(node, dict):
        kind = node.get("type")
        if kind not in ("int", "float", "bool"):
            children = [child for key, child in node.items() if key not in ("default", "metadata")]
            make_scalars_strict(children)
        elif not node.get("strict"):
            strict: Any = {**node, "strict": True}
            node.clear()
            node.update(core_schema.no_info_before_validator_function(_CONVERTERS[kind], strict))


def _from_numpy(value: object) -> object:
    return value.item() if isinstance(value, np.generic) else value


def _to_int(value: object) -> object:
    value = _from_numpy(value)
    if isinstance(value, float) and value.is_integer():
        return int(value)
    return value


def _to_bool(value: object) -> object:
    if isinstance(value, str):
        return _BOOLEAN_WORDS.get(value.lower(), value)
    return _from_numpy(value)


# Each returns a value unchanged if it cannot convert it, and the strict check then refuses it.
_CONVERTERS = {"int": _to_int, "float": _from_numpy, "bool": _to_bool}
