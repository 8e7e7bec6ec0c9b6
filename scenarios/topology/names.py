"""The names of a listed graph's devices, and their order."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import ListedGraph, NodeName
from saddlemesh.scenarios.topology.layout import Layout
from saddlemesh.scenarios.wording import two_spellings


def device_names(graph: ListedGraph, path: Path | None) -> list[NodeName]:
    """The names in the order of the ids: ascending if all are numbers, or else as listed."""
    mentioned = graph.nodes or [end for edge in graph.edges for end in edge[:2]]
    names = list(dict.fromkeys(mentioned))
    if not names:
        raise InputError("the graph has no devices; list its links")
    if len(names) < len(graph.nodes):
        ((duplicate, _),) = Counter(graph.nodes).most_common(1)
        raise InputError(f"two devices are named {duplicate}; rename one")
    if all(isinstance(name, int) for name in names):
        names.sort()
    elif not graph.nodes and (pair := two_spellings(names)):  # each spelling made a device
        remarks.warn(path, f"{pair} are different devices; spell them alike if they are one")
    return names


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
