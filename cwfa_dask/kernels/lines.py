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
    SQUARE,  # the deviance, such as E[τ_y (y − η)²]; for counts, the square of SCORE_Y
    SCORE_Y,  # like SCORE_X; for counts, the derivative by α
    EXTRA_ZERO,  # the probability that y is one
    # A missing value's covariance with η is h. Then y moves its mean by SHIFT h, takes SHRINK hh'
    # from its covariance, and adds PULL h to the gradient of the slopes.
    SHIFT,
    SHRINK,
    PULL,
    SHARE,  # the row's weight times its membership
    CONSTANT,  # the part of ln f(x) that the distance does not enter
    SPREAD,  # the variance of η given the observed x
    DISTANCE,  # of x from μ, squared
    ETA,
    SCORES,  # q lines of U(x − μ); for those after, see `parts.missing` and `parts.categories`
) = range(16)

# `terms`: what a component's densities need beyond its parameters. After SLOPES come q lines of U
# and q of T (see `woodbury`). OFFSETS holds what to add to x's projections on SLOPES and on U.
CONSTANTS, OFFSETS, ROOT, LOG_PROBABILITIES, SLOPES = range(5)
# The entries of CONSTANTS. The last two are tr Σ⁻¹R for the rounding R, and tr Σ⁻¹Ψ₀ for the prior.
OF_X, OF_Y, DIGAMMA_Y, Y_FACTOR, Y_ADDED, ROUNDING_TRACE, PRIOR_TRACE = range(7)

# `totals`: a component's sums over the rows, besides its second moments.
SUMS, TAIL_SUMS, LEVEL_COUNTS, MISSING_GRADIENT, MISSING_CURVATURE, TOTALS = range(6)
# The entries of SUMS, and of TAIL_SUMS.
MEMBERS, ANSWERS, SQUARES, MASS_X, LOGLIK, SUBJECTS, EXTRA_ZEROS, SCORES_Y = range(8)
SCORES_X, MISSING_COUNT = range(2)

# `moments`, after MEAN and SCALARS: the regressors' means, weighted by WEIGHT_Y; more scalars; the
# regressors' variances; and then what the engine needs for the factor step and for Newton's.
CENTRE, MORE, DIAGONAL, SECOND = range(2, 6)
# The entries of SCALARS after SIZE: Σ SQUARE; the subjects, or else rows; the responses, without
# and among the extra zeros; Σ WEIGHT_Y; Σ ERROR; and what to multiply the sum of squares by.
DEVIANCE, UNITS, RESPONSES, ZEROS, CURVATURE, ERRORS, INFLATION = range(1, 8)
# The entries of MORE: the sums of SCORE_X and SCORE_Y, and of the rows' observed covariates; what
# shows that the scale of x is off; and the c of `updates.dual`.
RISE_X, RISE_Y, OBSERVED, EXCESS, STIFFNESS, DAMPING = range(6)

# `steps`: Newton's step s for the slopes, and its scalars: s'gradient, s'Hs, and EVIDENCE.
STEP, OF_STEP = range(2)
LINEAR, QUADRATIC, LOG_DET = range(3)

TILE = 32  # columns that are worked on at once
NODE_LINES = 37  # see `parts.marginal`


def first_level_line(q: int) -> int:
    return SCORES + 3 * q + q * (q + 1) // 2
