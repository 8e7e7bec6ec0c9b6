"""The names of a listed graph's devices, and their order."""

from collections import Counter
from dataclasses import replace

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import ListedGraph, NodeName
from saddlemesh.scenarios.readers.numbers import CELL_ERRORS, MISSING_TEXT
from saddlemesh.scenarios.readers.tables.spellings import SPELL_ALIKE, find_two_spellings
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import describe_value

_MISSING_NAMES = {*MISSING_TEXT, *CELL_ERRORS, "None", "inf"}


def device_names(graph: ListedGraph) -> list[NodeName]:
    """The names in the order of the ids: ascending if all are numbers, or else as listed."""
    mentioned = graph.nodes or [end for edge in graph.edges for end in edge[:2]]
    names = list(dict.fromkeys(mentioned))
    if not names:
        raise InputError("the graph has no devices; list its links")
    if len(names) < len(graph.nodes):
        ((duplicate, _),) = Counter(graph.nodes).most_common(1)
        raise InputError(f"two devices are named {duplicate}; rename one")
    if all(isinstance(name, int) for name in names) and not graph.keeps_order:
        names.sort()
    return names


def check_spellings(graph: ListedGraph, names: list[NodeName]) -> None:
    """Refuse a device that only a slip in a link may have made: a second spelling, or `NA`."""
    if graph.nodes and not graph.has_undeclared_nodes:
        return
    if pair := find_two_spellings(names):
        name = pair[1]
        first, second = map(describe_value, pair)
        message = f"{first} and {second} may be one device; {SPELL_ALIKE}"
    elif name := next((own for own in names if own in _MISSING_NAMES), ""):
        message = f"{name} may mean no device; remove its links, or set spelling: exact to keep it"
    else:
        return
    place = next((edge.place for edge in graph.edges if name in edge[:2]), "")
    remarks.refuse(InputError(message, place=place))


def with_other_names(layout: Layout, graph: ListedGraph) -> Layout:
    """Let the labels name the devices too, where they are unique, and show them if they should."""
    taken = Counter(map(str, [*layout.names, *graph.other_names.values()]))
    shown = list(layout.names)
    aliases = {str(name): id for id, name in enumerate(layout.names)}
    for id, name in enumerate(layout.names):
        other = graph.other_names.get(name, name)
        if other != name:
            unique = other if taken[str(other)] == 1 else f"{other} ({name})"
            if aliases.setdefault(str(unique), id) == id and graph.shows_other_names:
                shown[id] = unique
    return replace(layout, names=shown, aliases=aliases)
