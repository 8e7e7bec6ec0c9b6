"""What the packets on a device's links show of its Q, its q and its box.

The listener is given the right answer, and tries every run of numbers in every packet against it.
It also removes the masks of each link that it taps.
"""

from collections import defaultdict
from contextlib import suppress
from hashlib import shake_256
from itertools import product

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from saddlemesh.transport.neighbor import packet
from saddlemesh.transport.neighbor.sender import RoundSender
from saddlemesh.transport.wire import frames
from tests.meshes import custom, sim

N = 6
DEVICE = 2  # a leaf of the tree, on a ring of five
PARENT = 1
OTHER = 3
MOST_DRAWS = 5  # of masks from one seed
METHODS = {
    "dapdb": {"name": "dapdb"},
    "admm": {"name": "admm"},
    "penalty": {"name": "admm", "penalty": 5},
    "scalar": {"name": "dapdb", "metric": "none"},
}


def devices():
    rng = np.random.default_rng(3)
    found = []
    for _ in range(5):
        A = rng.normal(size=(2 * N, N))
        cost = {"kind": "quadratic", "Q": A.T @ A, "q": rng.normal(size=N)}
        found.append({"cost": cost, "box": [-rng.uniform(3, 9, N), rng.uniform(3, 9, N)]})
    return found


def tapped_run(monkeypatch, algorithm, parts):
    """The result, and the messages by sender and receiver, and then by round."""
    messages = defaultdict(dict)
    send = RoundSender._send

    def listen(self, peer, round, body, *rest):
        sender = int.from_bytes(peer.prefix[frames.SENDER], "little")
        for count in (1, 2):
            with suppress(ValueError):
                vectors = packet.split(body[len(packet.NO_LOG) :], count)
                messages[sender, peer.id][round] = vectors[-1]
        return send(self, peer, round, body, *rest)

    monkeypatch.setattr(RoundSender, "_send", listen)
    keys = {"topology": {"kind": "ring", "nodes": 5}, "flood": {}, "algorithm": algorithm}
    result = sim(custom(*parts, dimension=N, **keys))
    assert result.status == "converged"
    return result, messages


def latest_seed(messages, neighbor, round):
    """Each end sends its half of a seed in one round."""
    sent = messages[DEVICE, neighbor]
    received = messages[neighbor, DEVICE]
    rounds = [k for k in sent if k < round and len(sent[k]) == len(received.get(k, "")) == 16]
    return [b"".join(sorted((sent[k], received[k]))) for k in sorted(rounds)[-1:]]


def readings(messages, tapped):
    """Every vector that the listener can make of the tapped links' messages."""
    for neighbor in tapped:
        both_ways = [*messages[DEVICE, neighbor].values(), *messages[neighbor, DEVICE].values()]
        yield from map(np.frombuffer, both_ways)
    for round, message in messages[DEVICE, PARENT].items():
        seeds = [latest_seed(messages, neighbor, round) for neighbor in tapped]
        for draw, link_seeds in product(range(1, MOST_DRAWS + 1), product(*seeds)):
            whole = np.frombuffer(message, np.uint64)
            for neighbor, seed in zip(tapped, link_seeds, strict=True):
                stream = shake_256(seed + draw.to_bytes(8)).digest(len(message))
                mask = np.frombuffer(stream, np.uint64)
                whole = whole - mask if neighbor > DEVICE else whole + mask
            yield whole.view(np.int64).astype(float)


def windows(vectors, length):
    return np.vstack([sliding_window_view(own, length) for own in vectors if own.size >= length])


def correlations(triangles):
    """Of matrices given by their lower triangles. They do not depend on the variables' scales."""
    rows, columns = np.tril_indices(N)
    roots = np.sqrt(triangles[..., rows == columns])
    return triangles / roots[..., rows] / roots[..., columns]


@np.errstate(all="ignore")
def recovered(result, messages, tapped, part):
    """Which of Q, q and the box some reading gives to 1%, in any units that are powers of two."""
    vectors = list(readings(messages, tapped))

    def is_among(vector):
        exponents = np.log2(np.abs(windows(vectors, vector.size) / vector))
        return (np.abs(exponents - np.rint(exponents)).max(axis=1) < 0.014).any()

    Q = part["cost"]["Q"]
    triangle = Q[np.tril_indices(N)]
    errors = correlations(windows(vectors, triangle.size)) - correlations(triangle)
    found = {
        "Q": (np.abs(errors).max(axis=1) < 0.01).any() or is_among(Q.diagonal()),
        "q": is_among(part["cost"]["q"]) or is_among(Q @ result.solution + part["cost"]["q"]),
        "box": any(map(is_among, part["box"])),
    }
    return {name for name, is_found in found.items() if is_found}


@pytest.mark.parametrize("method", METHODS)
def test_one_of_two_links_shows_nothing(monkeypatch, method):
    parts = devices()
    result, messages = tapped_run(monkeypatch, METHODS[method], parts)
    for neighbor in (PARENT, OTHER):
        assert recovered(result, messages, [neighbor], parts[DEVICE]) == set()


@pytest.mark.parametrize("method", ["dapdb", "admm"])
def test_both_links_show_the_cost_and_still_no_box(monkeypatch, method):
    parts = devices()
    result, messages = tapped_run(monkeypatch, METHODS[method], parts)
    assert recovered(result, messages, [PARENT, OTHER], parts[DEVICE]) == {"Q", "q"}


def test_bounds_that_bind_are_shown_and_kept(monkeypatch):
    parts = devices()
    low = np.linspace(1.1, 1.9, N)
    parts[DEVICE]["box"][0] = low
    result, messages = tapped_run(monkeypatch, METHODS["admm"], parts)
    assert "box" in recovered(result, messages, [PARENT], parts[DEVICE])
    assert (result.x >= low).all()


def test_masks_differ_in_each_run_of_one_seed_and_change_no_bit(monkeypatch):
    first, first_messages = tapped_run(monkeypatch, METHODS["admm"], devices())
    seed = first_messages[DEVICE, PARENT][0]
    second, second_messages = tapped_run(monkeypatch, METHODS["admm"], devices())
    assert len(seed) == 16
    assert seed != second_messages[DEVICE, PARENT][0]
    assert first.summary["iterates_sha256"] == second.summary["iterates_sha256"]
