"""Arrays in a scenario, inline and from files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from saddlemesh import InputError
from saddlemesh.scenarios.loading.scenario import open_scenario
from tests.meshes import custom, digest, refusal, sim


def quadratic(Q):
    """A scenario whose first device's cost has this `Q`."""
    return custom(
        {"cost": {"kind": "quadratic", "Q": Q, "q": [1, -1]}}, {"l1": 0.1}, stop={"iterations": 20}
    )


def test_every_kind_of_file_gives_the_run_of_the_inline_array():
    Q = np.array([[2.0, 0], [0, 1]])
    np.save("Q.npy", np.asfortranarray(Q))
    np.savez("both.npz", Q=Q, other=[1])
    sparse.save_npz("sparse.npz", sparse.csr_array(Q))
    Path("Q.csv").write_text("2,0;0,0\n0,0;1,0\n")
    expected = digest(sim(quadratic([[2, 0], [0, 1]])))
    for source in ("Q.npy", {"path": "both.npz", "key": "Q"}, "sparse.npz", "Q.csv", [2, 1]):
        assert digest(sim(quadratic(source))) == expected


def test_archive_of_several_arrays_needs_a_key():
    np.savez("both.npz", Q=np.eye(2), other=[1])
    assert "holds Q and other" in refusal(quadratic("both.npz"))


def test_pickled_objects_are_refused():
    np.save("objects.npy", np.array([{}]))
    assert "not a valid NumPy file" in refusal(quadratic("objects.npy"))


def stored_matrix(Q):
    """The matrix that the first device is given for this `Q`."""
    return open_scenario(quadratic(Q)).plan.instance.problems[0].cost.Q


def test_key_chooses_the_array_of_an_archive():
    np.savez("both.npz", first=np.eye(2), second=3 * np.eye(2))
    assert stored_matrix({"path": "both.npz", "key": "second"}).tolist() == [[3, 0], [0, 3]]


def test_array_is_stored_in_c_order_so_that_products_round_alike():
    assert stored_matrix(np.asfortranarray([[2.0, 1], [1, 2]])).flags.c_contiguous


@pytest.mark.parametrize(
    ("Q", "message"),
    [
        ([[1, 0], [0, np.inf]], "cost.Q.1.1: this is infinite"),
        (np.eye(2) * (1 + 1j), "cost.Q: the array holds complex128 values"),
    ],
    ids=["infinite", "complex"],
)
def test_entry_that_is_not_a_finite_real_number_is_refused(Q, message):
    assert message in refusal(quadratic(Q))


def test_matrix_is_not_flattened_to_serve_as_a_vector():
    scenario = custom({"cost": {"kind": "quadratic", "q": [[1, 2], [3, 4]]}}, dimension=4)
    assert "cost.q: this is a 2 × 2 array; give a list of 4" in refusal(scenario)


def test_length_of_a_vector_tells_a_first_0_from_the_name_that_pandas_writes():
    def q_from(source):
        scenario = custom({"cost": {"kind": "quadratic", "Q": 1, "q": source}}, {"l1": 0.1})
        return open_scenario(scenario).plan.instance.problems[0].cost.q.tolist()

    np.savetxt("numpy.csv", [0, 3], fmt="%d")
    pd.Series([0, 3]).to_csv("pandas.csv", index=False)
    assert q_from("numpy.csv") == q_from({"path": "pandas.csv", "header": True}) == [0, 3]
    with pytest.raises(InputError, match="give a list of 2, or set header: true if pandas"):
        q_from("pandas.csv")


def test_array_over_the_limit_is_refused_from_its_header():
    with Path("Q.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (100_000, 100_000)}
        np.lib.format.write_array_header_1_0(file, header)
    assert "the array would take" in refusal(quadratic("Q.npy"))
