"""The methods' constants that were chosen by experiment. None decides if a verdict holds.

They were tuned on the problems of the benchmarks. Sizes are in the problem's scales.
"""

from dataclasses import dataclass
from math import log


@dataclass(frozen=True)
class Heuristics:
    """The constants, by the part that uses them."""

    # The checks.
    # The least iterations between two, and the least for each hop of the diameter.
    short_interval: tuple[int, int] = (16, 2)  # in a metric
    long_interval: tuple[int, int] = (32, 6)  # with scalar steps, or if the mesh waits for a check
    # x is stationary if it has moved by less than a tolerance in each iteration, and this in all.
    max_stationary_move: int = 30
    retry_factor: float = 1.03  # a failed test waits until the count of checks has grown by this
    peak_growth: float = 1.2  # a certificate is tried once an entry is this many times its peak
    # In a metric, the first check that may try a certificate. Every run grows at first, and an
    # attempt delays the test of optimality.
    first_attempt: int = 9
    far_search: float = 3e4  # times the typical size: beyond it, growing multipliers start a search
    search_share: float = 2.0  # the most iterations of the search for each one of the method
    subgradient_passes: int = 30
    subgradient_step: float = 0.1  # short, so that a projection seldom leaves the face of x

    # The scales. Each pass of the fit gives less weight to the numbers that fitted badly, such as
    # round-off in place of a zero, or 1e20 in place of no bound.
    fit_passes: int = 3
    fit_outlier: float = log(100.0)  # the misfit that reduces a number's weight to a quarter
    fit_change: float = log(2.0)  # an exact fit ends once a pass changes no shared scale by this
    fit_sweeps: int = 4  # of block Gauss-Seidel in each pass, if the fit is not exact
    fit_ridge: float = 1e-7  # leaves a scale at 1 if no number determines it
    probe_offsets: tuple[float, ...] = (1e-6, 1e-3, 1.0, 1e3)  # tried in turn on a user's class
    random_probes: int = 4  # directions, if there are too many variables to probe each

    # The balance of the rows within a cone. The first three are logarithms of factors.
    tolerated_imbalance: float = 0.7
    max_balance_step: float = 1.5  # at one restart, since early multipliers are far from the last
    max_balance: float = 30.0  # a row that tends to zero would otherwise be scaled without end
    negligible_cone_cost: float = 1e-5  # of a typical one

    # The links' weights M.
    min_curvature: float = 1e-4  # for a variable that neither end's problem uses
    link_factors: tuple[float, float] = (0.1, 10.0)  # the limits on one restart's change of M
    # These shares of the two moves' sum, and of its mean over all directions, are added to both
    # moves. They damp the ratio, and bring it near 1 in a direction with small moves.
    link_damping: float = 0.01
    link_ridge: float = 1e-3
    # A few moves span few directions. So this share of their own mean is added in every direction.
    link_shrinkage: float = 0.1
    # What is added to the multiplier's moves is at most this many times what is added to the
    # midpoint's. Otherwise M would also rise along nearly parallel rows, and slow x along them.
    max_shrinkage_ratio: float = 30.0

    # D-APDB in a metric.
    min_period: int = 16  # iterations between restarts
    # Or these shares of the iterations so far. A diagonal metric moves slowly, and so needs longer.
    matrix_period_share: float = 0.01
    diagonal_period_share: float = 0.2
    sample_every: int = 4  # iterations between the points whose moves are measured
    tau_growth: float = 1.5  # at a restart
    # On P unless the problem is a QP. Without it, the least drift of the curvature cuts the step.
    curvature_margin: float = 1.05
    max_diagonal_tau: float = 8.0  # a diagonal P overestimates the curvature, so τ may exceed 1
    first_link_share: float = 0.3  # the first M, as a share of the devices' mean curvature
    midpoint_weight: float = 4.0  # of a link's squared moves of the midpoint against those of λ
    # A row that always binds moves less as its σ rises, until θ is only the round-off of σ·g.
    max_sigma: float = 1e7  # for a row of norm 1
    # The limits on one restart's change of σ. A faster fall makes SVMs oscillate.
    sigma_factors: tuple[float, float] = (0.5, 10.0)
    # The first share of the two moves' sum is added to both, and the second of each one's mean over
    # the device's rows. They damp the ratio, most of all for a row with small moves.
    sigma_damping: float = 0.005
    sigma_ridge: float = 0.03
    # Each row keeps this share σ·aᵀP⁻¹a of P, so that an inactive constraint can become active.
    min_row_share: float = 0.01
    min_total_share: float = 0.5  # divided among all rows, if that gives each less

    # D-APDB with scalar steps, under `steps: auto`.
    first_restart: int = 16  # the iteration
    restart_spacing: float = 1.2  # each restart's iteration is this many times that of the last
    max_restarts: int = 60  # the paper's theorem applies from the last restart on
    # ζ stays while the ratio of the moves of θ and x is in this range. A move grows with its own
    # step, so correcting every ratio would be a positive feedback.
    balanced_ratios: tuple[float, float] = (0.35, 1.3)
    zeta_factors: tuple[float, float] = (0.25, 10.0)  # the limits on one restart's change of ζ
    # γ is too small if τ times the move of the consensus term is this many times the move of x.
    max_consensus_lag: float = 30.0

    far_warm_start: float = 1e4  # times the typical size: a device beyond it starts cold

    # A period that may be cut short.
    first_limited_check: int = 48  # the iteration; a check adds to the packets, and so slows them
    # On the links' y of a coupling row: a price must build up within a few iterations, and a device
    # that solves alone should keep near its share.
    coupling_weight: float = 6.0  # in their first M
    coupling_pull: float = 30.0
    admm_limited_link_share: float = 1.0  # in place of `admm_first_link_share`

    # ADMM.
    admm_relaxation: float = 1.6  # with learned weights
    admm_first_link_share: float = 0.3
    admm_min_period: int = 10
    period_share: float = 0.1  # of the iterations so far, if that is more
    average_share: float = 0.25  # the running average begins anew at this share of the iterations
    # Under a small fixed penalty the multipliers grow for long even if the problem is feasible. So
    # their growth starts a search only after this many iterations.
    fixed_penalty_wait: int = 2000
    far_size: float = 1e3  # times the typical size: an x beyond it may be following a ray
    weak_pull: float = 1e-4  # on a variable that no link carries, towards its last value
    max_pull_growth: float = 100.0  # of its scale; more would let x outrun the test for a ray
    max_newton_steps: int = 30
    max_halvings: int = 50  # of one Newton step


HEURISTICS = Heuristics()
