"""Names for the lines of the general engines' arrays. This does not import Numba.

The response depends on the regressors through η alone. With t tails, x and y each have a latent
precision factor τ. E[·] is given a row's observed entries and its component.
"""

# What a component knows of each row of a block.
(
    WEIGHT_X,  # E[τ_x]
    SCORE_X,  # twice the derivative of the log-density by ν_x
    WEIGHT_Y,  # the curvature of the log-density in η, times σ²
    ERROR,  # its slope in η, times σ²
    SQUARE,  # E[τ_y (y − η)²]
    SCORE_Y,
    # A gap's covariance with η is h. Then y moves its mean by SHIFT h, takes SHRINK hh' from its
    # covariance, and adds PULL h to the gradient of the slopes.
    SHIFT,
    SHRINK,
    PULL,
    SHARE,  # the row's weight times its membership
    CONSTANT,  # the part of ln f(x) that the distance does not enter
    SPREAD,  # the variance of η given the observed x
    DISTANCE,  # of x from μ, squared
    ETA,
    SCORES,  # q lines of U(x − μ); for those that follow, see `parts.gaps` and `parts.categories`
) = range(15)

# `terms`: what a component's densities need beyond its parameters. After SLOPES come q lines of U
# and q of T (see `woodbury`). OFFSETS holds what to add to x's projections on SLOPES and on U.
CONSTANTS, OFFSETS, ROOT, LOG_PROBABILITIES, SLOPES = range(5)
# The entries of CONSTANTS. The last two are tr Σ⁻¹R for the blur R, and tr Σ⁻¹Ψ₀ for the prior.
OF_X, OF_Y, DIGAMMA_Y, SMOOTHING, BLUR_TRACE, PRIOR_TRACE = range(6)

# `totals`: a component's sums over the rows, besides its second moments.
SUMS, TAIL_SUMS, LEVEL_COUNTS, GAP_GRADIENT, GAP_CURVATURE, TOTALS = range(6)
# The entries of SUMS, and of TAIL_SUMS.
MEMBERS, ANSWERS, SQUARES, MASS_X, LOGLIK = range(5)
SCORES_X, SCORES_Y, GAP_COUNT, WILD_COUNT = range(4)

# `moments`, after MEAN and SCALARS: Newton's step for the slopes, and for η at MEAN; more scalars;
# the regressors' variances; then the rows of S, or if the table is wide q of γS and q of E[uu'].
STEP, MORE, DIAGONAL, SECOND = range(2, 6)
# The entries of SCALARS after SIZE: σ²'s sum of squares after the whole step, and what that step
# takes from it; the rows with a response; Σ WEIGHT_Y; and whether the step failed. EVIDENCE stays
# where the parameters have it.
LEFT, DECREMENT, RESPONSES, CURVATURE, FAILED = 1, 2, 3, 5, 6
# The entries of MORE: the sums of SCORE_X and SCORE_Y, and of the rows' observed covariates; what
# shows that the scale of x is off; and how many rows are far out.
RISE_X, RISE_Y, OBSERVED, EXCESS, STIFFNESS, WILD = range(6)

TILE = 32  # columns that are worked on at once
NODE_LINES = 34  # see `parts.marginal`


def first_level_line(q: int) -> int:
    return SCORES + 3 * q + q * (q + 1) // 2
