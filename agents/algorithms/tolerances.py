"""The tolerances other than the user's `stop.tolerance`. These decide what a verdict means."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    """The tolerances, by the part that uses them. All are relative."""

    # The test of optimality.
    sum_roundoff: float = 1e-13  # the share of a sum's terms that round-off may leave
    # An entry that tends to zero has no size of its own. Its peak is used, clipped to these shares
    # of the largest entry.
    entry_shares: tuple[float, float] = (1e-4, 1e-1)
    min_size_shares: tuple[float, float] = (1e-2, 1e-6)  # of the start and ∇f, if all of x does
    # Likewise, an objective near zero is given these shares of its linear and its quadratic terms.
    linear_share: float = 1e-4
    quadratic_share: float = 1e-12
    inexact_factors: tuple[float, float] = (1e2, 1e4)  # on those two, for an interior-point solve
    assumed_condition: float = 1e4  # how much less than its diagonal a Hessian's curvature may be
    # The test is stricter than a method's own residual at the same tolerance. So it confirms such a
    # residual at the tolerance to this power, and rejects only one that is far too optimistic.
    confirmation_exponent: float = 2 / 3
    max_predicted_rounds: int = 16  # a neighbour's x that is predicted for longer does not agree
    final_zero: float = 1e-3  # a run that has not converged adopts a zero where |x| is below this

    # The certificates. Each sum that should vanish is compared with its own terms. So a certificate
    # is exact for data that differ by `data_error` at most, number by number, in any units.
    data_error: float = 1e-8
    negligible_share: float = 1e-6  # a candidate's entries below this share are dropped
    margin: float = 100.0  # the factor by which a certificate's inequality must exceed its error
    required_streak: int = 3  # attempts in a row at which a certificate, or a hint of one, holds
    normal_distance: float = 1e3  # times the size of x: from where a normal of the domain is found
    ray_distance: float = 1e9  # times the size of x: where the cost must still be decreasing
    domain_distance: float = 1e90  # times the size of x: where φ must still be finite
    ray_violation: float = 1e-12  # that a point far along a ray may have, and count as feasible
    search_violation: float = 1e-6  # at which the search for a feasible point has succeeded

    # The thresholds of the methods with scalar steps.
    divergence_ratio: float = 1e30  # a run has diverged once ‖x‖ is this many times the start
    unconfirmed_divergence_ratio: float = 1e9  # under `stop.confirm: false`, with no test for a ray
    infeasibility_ratio: float = 1e9  # of the multipliers' terms to the size of the objective
    phase_one_residual: float = 1e-5
    phase_one_t: float = 1e-3  # a t up to this counts as zero
    at_bound: float = 1e-9  # ‖θ‖ has reached its bound if it is this near
    bound_violation: float = 10.0  # with θ at its bound, the violation allowed, in tolerances

    # Round-off in the steps, and in learning from their moves.
    move_roundoff: float = 1e-14  # some fifty units in the last place
    min_difference: float = 1e-9  # a smaller difference of two values or gradients is not used
    min_step_ratio: float = 1e-30  # backtracking fails once it has cut the step by this factor
    min_learned_move: float = 1e-13  # learning from a smaller one would raise σ and M without bound
    min_link_eigenvalue: float = 1e-10

    own_violation: float = 1e-11  # of a row's terms; an answer within it needs no projection

    # ADMM's local solves.
    solver_noise: float = 1e-10  # smaller moves are the solvers' error, and teach nothing
    newton_decrease: float = 1e-6  # Newton's method ends at this share of the first step's dᵀHd
    daqp_violation: float = 1e-11
    # Clarabel often stops short of a tight tolerance at a good point, but may also end at a worse
    # one than a looser tolerance gives. So these are tried in turn, until the error is good.
    clarabel: tuple[float, ...] = (1e-12, 1e-10, 1e-8)
    good_error: float = 1e-9
    usable_error: float = 0.1  # a rough answer still shows how to scale the next solve
    inactive_ratio: float = 1e-4  # of a multiplier to its slack


TOLERANCES = Tolerances()
