"""From links as they are listed to one usable link for each pair of neighbours."""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from saddlemesh.scenarios.errors import InputError
from saddlemesh.scenarios.readers import remarks
from saddlemesh.scenarios.readers.graphs.listing import Edge, ListedGraph, NodeName
from saddlemesh.scenarios.readers.tables.header import is_time
from saddlemesh.scenarios.topology.layout import Pair
from saddlemesh.scenarios.wording import format_count, listed, normalize_name, suggestion

Impaired = dict[str, Any]  # fields of `Impairments`


class _Candidate(NamedTuple):
    """A listed link, with the values of both of its directions."""

    edge: Edge
    forward: Impaired
    backward: Impaired

    def rank(self) -> tuple[float, float]:
        """Lower is better: first by the share of round trips that fail, and then by their delay."""
        delivered = (1 - self.forward.get("loss", 0)) * (1 - self.backward.get("loss", 0))
        return -delivered, self.forward.get("delay_s", 0) + self.backward.get("delay_s", 0)


def usable_links(
    graph: ListedGraph,
    ids: Mapping[NodeName, int],
    read: Callable[[Edge, bool], Impaired],
    path: Path | None,
    drops_strays: bool,
) -> dict[Pair, Impaired]:
    """Both directions of each link, without loops, dead links and all but the best of parallels.

    `read` gives the values of a link, or with True those of its reverse. With `drops_strays`, a
    link to a node that is not listed is dropped, and otherwise refused.
    """
    best: dict[Pair, _Candidate] = {}
    loops = []
    parallels = []
    strays = []
    for index, edge in enumerate(graph.edges):
        try:
            if unknown := [end for end in edge[:2] if end not in ids]:
                if not drops_strays:
                    fix = f"{suggestion(unknown[0], ids)} (keep: largest drops such links)"
                    raise ValueError(f"{unknown[0]} is not among the nodes; {fix}")
                strays.append(edge)
                continue
            if edge.source == edge.target:
                loops.append(edge)
                continue
            link = _Candidate(edge, read(edge, False), read(edge, True))
        except ValueError as error:
            message = f"the link from {edge.source} to {edge.target}: {error}"
            raise InputError(message, () if edge.place else ("edges", index), edge.place) from None
        pair = (ids[edge.source], ids[edge.target])
        if graph.undirected and pair[::-1] in best:
            pair = pair[::-1]
            link = _Candidate(edge, link.backward, link.forward)
        if pair in best:
            parallels.append(edge)
            link = min(best[pair], link, key=_Candidate.rank)
        best[pair] = link

    # A direction that is listed itself wins over the reverse of the other.
    directions = {pair[::-1]: link.backward for pair, link in best.items()}
    directions |= {pair: link.forward for pair, link in best.items()}
    # Packets are acknowledged, so a link needs both of its directions.
    dead = {(min(pair), max(pair)) for pair, own in directions.items() if own.get("loss", 0) >= 1}
    dead_edges = [(best.get(pair) or best[pair[::-1]]).edge for pair in sorted(dead)]
    _note_dropped(path, loops, "loop", "")
    _note_dropped(path, parallels, "parallel link", ", keeping the best of each")
    _note_dropped(path, dead_edges, "link", " on which every packet is lost")
    _note_dropped(path, strays, "link", " to nodes that are not listed")
    return {pair: own for pair, own in directions.items() if (min(pair), max(pair)) not in dead}


def check_no_samples(graph: ListedGraph, attributes: Collection[int | str]) -> None:
    """Refuse links that are listed again and again with other values of these attributes.

    The best of such samples is not what the link is like.
    """
    used = set(map(normalize_name, attributes))
    by_link: dict[tuple[NodeName, NodeName], list[Edge]] = {}
    for edge in graph.edges:
        by_link.setdefault((edge.source, edge.target), []).append(edge)

    def varying(edges: list[Edge]) -> set[str]:
        first = edges[0].attributes
        items = (item for edge in edges[1:] for item in edge.attributes.items())
        return {normalize_name(key) for key, value in items if str(value) != str(first.get(key))}

    changed = [edges for edges in by_link.values() if len(edges) > 1 and varying(edges) & used]
    timed = [edges for edges in changed if any(map(is_time, varying(edges) - used))]
    are_most = not graph.nodes and len(changed) > max(1, len(by_link) / 2)
    if timed or are_most:
        edges = (timed or changed)[0]
        message = (
            f"the rows {'are' if timed else 'may be'} samples in time: the link from "
            f"{edges[0].source} to {edges[0].target} has {len(edges):,}; give each link one row, "
            "such as its mean, or set parallel: best if they are parallel links"
        )
        remarks.refuse(InputError(message, place=edges[1].place))


def _note_dropped(path: Path | None, edges: list[Edge], noun: str, reason: str) -> None:
    if edges:
        examples = listed((f"{edge.source}–{edge.target}" for edge in edges), most=3)
        remarks.note(path, f"dropped {format_count(len(edges), noun)}{reason}: {examples}")
