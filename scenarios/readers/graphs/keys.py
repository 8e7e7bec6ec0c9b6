"""The scenario keys that settle how a graph file is read."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.fields.values import Count
from saddlemesh.scenarios.readers.columns import GraphColumns
from saddlemesh.scenarios.readers.tables.keys import TableKeys


class GraphKeys(TableKeys):
    """The base class of the section that names a graph file. What is left out is detected."""

    format: Literal["edge_list", "adjacency_list", "adjacency_matrix"] | None = None
    """What a table holds. By default it is detected."""
    columns: GraphColumns | None = None
    """An edge list's columns of ends, or the nodes' attributes of coordinates."""
    network: Count | None = None
    """Which graph of a file that holds several, by its number from 1."""
    ends: Literal["ids", "positions"] | None = None
    """Whether JSON's links name nodes by id, or by position from 0. By default it is detected."""

    def choose_network(self, graphs: Sequence[object], path: Path) -> int:
        """The index of the graph to read among those in a file."""
        if not graphs:
            raise InputError("the file holds no graph", place=str(path))
        if len(graphs) == 1 and self.network in (None, 1):
            return 0
        if self.network is None or self.network > len(graphs):
            count = f"{len(graphs)} graphs" if len(graphs) > 1 else "one graph"
            message = f"{path} holds {count}; choose one by its number, as in network: 1"
            raise InputError(message, ("network",))
        return self.network - 1
