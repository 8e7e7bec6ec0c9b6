"""Reads the docstrings of a section's fields, when the JSON schema needs them.

Pydantic's `use_attribute_docstrings` would parse every section's source at every import.
"""

import ast
import inspect
from itertools import pairwise
from textwrap import dedent


def field_docstrings(section: type) -> dict[str, str]:
    """The text below each annotated attribute of the class or its bases, by name."""
    docstrings = {}
    for cls in reversed(section.__mro__):
        if not cls.__module__.startswith("saddlemesh."):
            continue
        (definition,) = ast.parse(dedent(inspect.getsource(cls))).body
        assert isinstance(definition, ast.ClassDef)
        for pair in pairwise(definition.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(name)), ast.Expr(ast.Constant(str(text))):
                    docstrings[name] = inspect.cleandoc(text)
    return docstrings
