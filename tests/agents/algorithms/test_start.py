"""The sums over the mesh, and what the start costs."""

import math
from itertools import pairwise
from typing import NamedTuple

import cvxpy as cp
import networkx as nx
import numpy as np
import pytest

import saddlemesh
from saddlemesh.agents.algorithms.reductions.masks import masked_sums
from saddlemesh.agents.algorithms.reductions.trees import SpanningTree
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import sim, small


class Total(NamedTuple):
    x: np.ndarray


class AddsTerms:
    """Its x becomes the masked sum of the devices' rows of `terms`."""

    def __init__(self, problem, net, terms):
        self.net = net
        self.own = np.array(terms[net.place.id], float)

    async def start(self):
        return Total(np.zeros(5))

    async def step(self, state):
        return Total(*await masked_sums(SpanningTree(self.net, None), [self.own]))


def mesh_sums(terms):
    algorithm = {"class": AddsTerms, "args": {"terms": terms}}
    return sim(small(len(terms), 1, algorithm=algorithm)).x


def test_masked_sum_is_exact_to_round_off_at_any_size():
    terms = np.random.default_rng(0).normal(size=(7, 5)) * [1e-300, 1e-9, 1, 1e20, 0]
    totals = mesh_sums(terms)
    assert (totals == totals[0]).all()
    errors = np.abs(totals[0] - list(map(math.fsum, terms.T)))
    assert (errors <= 1e-15 * np.abs(terms).max(axis=0)).all()


def test_term_that_is_not_finite_spoils_only_its_own_sum():
    terms = np.ones((3, 5))
    terms[1, :2] = np.inf, np.nan
    np.testing.assert_array_equal(mesh_sums(terms), [[np.nan, np.nan, 3, 3, 3]] * 3)


@pytest.mark.parametrize("seed", range(5))
def test_tree_spans_the_graph_from_a_centre(seed):
    graph = nx.connected_watts_strogatz_graph(40, 2 + 2 * (seed % 2), 0.3, seed=seed)
    places = open_scenario(small(topology=graph)).plan.layout.places()
    up = {(own.id, own.neighbors[k]) for own in places for k in own.tree.parents}
    down = {(own.neighbors[k], own.id) for own in places for k in own.tree.children}
    assert up == down
    tree = nx.Graph(up)
    (root,) = [own.id for own in places if not own.tree.parents]
    assert (nx.is_tree(tree), len(tree)) == (True, 40)
    assert {own.tree.height for own in places} == {nx.eccentricity(tree, root), nx.radius(graph)}


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_start_sends_as_many_packets_on_a_link_of_a_wide_ring_as_of_a_narrow_one(algorithm):
    def packets_on_a_link(nodes):
        result = sim(small(nodes, 1, algorithm=algorithm, problem={"kind": "qp", "dimension": 4}))
        return result.summary["channels"]["neighbor"]["sent"] / nodes

    assert packets_on_a_link(60) == packets_on_a_link(6)


def chain(units):
    """Each of five devices follows the one before, and shares its variable with the next."""
    x = [unit * cp.Variable(3) for unit in units]
    models = [cp.Problem(cp.Minimize(cp.sum_squares(x[0] - [1, 2, 3])))]
    for before, own in pairwise(x):
        cost = cp.sum_squares(before - own - 1) + cp.sum_squares(own) / 10
        models.append(cp.Problem(cp.Minimize(cost), [before - own >= 0.9]))
    problem = saddlemesh.from_cvxpy(models)
    return saddlemesh.Scenario(topology=nx.path_graph(5), problem=problem)


@pytest.mark.parametrize("algorithm", ["dapdb", "admm"])
def test_partly_shared_variables_start_soon_and_in_any_units(algorithm):
    natural = sim(chain([1] * 5), {"algorithm": algorithm})
    scaled = sim(chain([1e3, 1e-3, 1e4, 1, 1e-4]), {"algorithm": algorithm})
    assert natural.metrics["rounds"][1] == scaled.metrics["rounds"][1] <= 30
    assert natural.status == scaled.status == "converged"
    assert scaled.summary["iterations"] <= 2 * natural.summary["iterations"]
