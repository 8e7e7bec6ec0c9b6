"""Arrays in a scenario, inline and from files."""

from pathlib import Path

import numpy as np
from scipy import sparse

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
