"""`delivery: predict`, in whole runs."""

import pytest

from tests.meshes import refusal, sim, small


@pytest.mark.slow
def test_prediction_converges_at_half_loss_with_no_resend():
    scenario = small(stop={"confirm": False}, record={}, algorithm={"metric": "none"})
    lossless = sim(scenario).summary
    neighbor = {"delivery": "predict", "delay": "3ms", "loss": "50%"}
    summary = sim(scenario, {"neighbor": neighbor}).summary
    channel = summary["channels"]["neighbor"]
    assert (summary["status"], channel["resent"]) == ("converged", 0)
    assert channel["predicted"] == pytest.approx(channel["sent"] / 2, rel=0.1)
    assert summary["error"] < 1e-5
    assert summary["iterations"] < 2 * lossless["iterations"]


@pytest.mark.slow
@pytest.mark.parametrize("metric", ["matrix", "none"])
def test_prediction_resends_only_what_has_no_guess(metric):
    scenario = small(stop={}, record={}, algorithm={"metric": metric})
    lossless = sim(scenario).summary
    neighbor = {"delivery": "predict", "delay": "3ms", "loss": "50%"}
    summary = sim(scenario, {"neighbor": neighbor}).summary
    assert summary["status"] == "converged"
    assert summary["error"] < 1e-5
    assert summary["iterations"] < 2 * lossless["iterations"]
    # A ring of four has eight directions, and half of the iterations' packets are guessed.
    guessed = summary["channels"]["neighbor"]["predicted"]
    assert guessed == pytest.approx(8 * summary["iterations"] / 2, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["qp", "qcqp", "svm"])
def test_predictions_on_many_links_do_not_make_their_weights_grow(kind):
    graph = {"kind": "small_world", "nodes": 8}
    scenario = small(topology=graph, problem={"kind": kind}, stop={"iterations": 1000}, record={})
    neighbor = {"delivery": "predict", "delay": "3ms", "loss": "50%"}
    summary = sim(scenario, {"neighbor": neighbor}).summary
    assert (summary["status"], summary["error"] < 1e-5) == ("converged", True)


def ring_cut_in_two(**stop):
    faults = [{"at_iteration": 5, "outage": pair} for pair in ([0, 1], [2, 3])]
    return small(neighbor={"delivery": "predict"}, faults=faults, stop={"iterations": 1500, **stop})


@pytest.mark.parametrize("metric", ["matrix", "none"])
def test_prediction_across_a_cut_stalls_at_the_first_message_without_a_guess(metric):
    summary = sim(ring_cut_in_two(confirm=True), {"algorithm.metric": metric}).summary
    assert summary["channels"]["neighbor"]["predicted"] > 0
    assert summary["status"] == "stalled"
    assert "waits for" in summary["message"]


def test_prediction_never_claims_convergence_across_a_cut():
    """The tolerance is so loose that only the rule against long guessing can prevent it."""
    scenario = ring_cut_in_two(confirm=False, tolerance=100)
    scenario["algorithm"] = {"metric": "none"}
    assert sim(scenario, {"faults": []}).status == "converged"
    summary = sim(scenario).summary
    assert (summary["status"], summary["iterations"]) == ("iteration_limit", 1500)
    assert summary["channels"]["neighbor"]["predicted"] == pytest.approx(4 * 1495, abs=8)


@pytest.mark.parametrize(
    "keys",
    [{"flood.protocol": "speculative"}, {"flood.protocol": "neighbor"}, {"algorithm": "nids"}],
)
def test_prediction_is_refused_where_it_cannot_work(keys):
    scenario = small(neighbor={"delivery": "predict"}, problem={"kind": "qp"})
    assert "predict cannot work here" in refusal(scenario, keys)
