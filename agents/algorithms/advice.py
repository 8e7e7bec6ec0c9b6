"""What to tell the user about each way in which the devices can end a run."""

ADVICE = {
    "converged": "",
    "iteration_limit": "The devices did not reach stop.tolerance. Raise stop.iterations to go on.",
    "infeasible": "No point meets every device's constraints and bounds.",
    "unbounded": (
        "The problem is unbounded: the cost decreases without bound at feasible points. Check the "
        "signs of the costs, or add the missing bound or constraint."
    ),
    "bound_too_small": (
        "A multiplier reached its dual_bound while its constraint was violated. Raise the bound, "
        "leave it out, or set it to auto."
    ),
    "diverged": (
        "The iterates grew too large or stopped being finite. Check that costs return no NaN and "
        "have a minimum; if you chose the step, shorten it or use dapdb with steps: auto."
    ),
}
