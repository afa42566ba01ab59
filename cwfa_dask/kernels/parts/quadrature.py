"""The response of one row whose η is uncertain: an integral over ξ = (η − its mean)/√SPREAD.

The integrand has two features, the peak of ξ's own density at zero and the likelihood's peak or
step. They may lie far apart and differ in width, and t tails fall slowly. So the trapezoid rule
runs over u = asinh(ξ/s₁) + asinh((ξ − centre)/s₂), which is fine near both and single elsewhere.
"""

import math
from typing import NamedTuple

from cwfa_dask.kernels.parts.response import ResponseLaw, peak, respond
from cwfa_dask.kernels.runtime import simd
from cwfa_dask.kernels.runtime.jit import inlined, inner
from cwfa_dask.support.arrays import Array

# The lines of a set of nodes: each one's mass, as a logarithm and a factor; then what is averaged.
(
    MASS,
    FACTOR,
    TAU,
    TAU_XI,
    TAU_XI2,
    OF_SCORE_X,
    OF_ERROR,
    ERROR_XI,
    OF_WEIGHT,
    OF_SQUARE,
    OF_SCORE_Y,
    OF_ZERO,
    QUANTITIES,
) = range(13)

_SPACING = 0.6  # in u
_WIDTH = 1.5  # s₁ and s₂, in standard deviations
_NORMAL_REACH = 6.0  # standard deviations
_MOST_PULL = 30.0  # no likelihood that matters draws a normal ξ further
_LEFT_OUT = 1e-6  # of a t distribution's mass


class Predictor(NamedTuple):
    """What x says of η. The last four matter if x has t tails, and count ξ as a further entry."""

    root: float  # of SPREAD; zero if η is known
    tail: float
    power: float  # ν plus the entries
    distance: float
    constant: float  # of ξ's log-density
    digamma: float


@inner
def average(nodes: Array, count: int, out: Array, column: int) -> None:
    """Put the nodes' total mass and their means in a column of `out`. Leaves shares in MASS."""
    top = -math.inf
    for m in range(count):
        top = max(top, nodes[MASS, m])
    for m in range(count, -(-count // simd.LANES) * simd.LANES):
        nodes[MASS, m], nodes[FACTOR, m] = -math.inf, 0.0
    whole = simd.splat(0.0)
    for m in range(0, count, simd.LANES):
        simd.store(
            nodes,
            (MASS, m),
            simd.exp(simd.load(nodes, (MASS, m)) - top) * simd.load(nodes, (FACTOR, m)),
        )
        whole += simd.load(nodes, (MASS, m))
    out[MASS, column], scale = top + math.log(simd.total(whole)), 1 / simd.total(whole)
    out[FACTOR, column] = 1.0
    for m in range(0, count, simd.LANES):
        simd.store(nodes, (MASS, m), scale * simd.load(nodes, (MASS, m)))
    for k in range(TAU, QUANTITIES):
        sums = simd.splat(0.0)
        for m in range(0, count, simd.LANES):
            share = simd.load(nodes, (MASS, m))
            sums += simd.if_less(0.0, share, share * simd.load(nodes, (k, m)), 0.0)
        out[k, column] = simd.total(sums)


@inlined
def _asinh(x: float) -> float:
    return math.copysign(math.log(abs(x) + math.sqrt(x * x + 1.0)), x)


@inner
def place_nodes(how: ResponseLaw, y: float, eta: float, predictor: Predictor, nodes: Array) -> int:
    """Fill the nodes, and return their number."""
    count, first, step, a, b, c = 1, 0.0, 0.0, 1.0, 1.0, 0.0
    if predictor.root:
        centre, width = peak(how, y, eta, predictor.root)
        own, reach, far = _WIDTH, _NORMAL_REACH, min(max(centre, -_MOST_PULL), _MOST_PULL)
        if predictor.tail:
            df, square = predictor.power - 1, 1 / predictor.tail + predictor.distance
            own, far = _WIDTH * math.sqrt(square / df), centre
            reach = math.sqrt(square * (math.exp(-2 * math.log(_LEFT_OUT) / df) - 1)) + own
            reach += min(10 * width, abs(centre))
        low, high = min(far, 0.0) - reach, max(far, 0.0) + reach
        a, b, c = 1 / own, 1 / width, centre / width
        first = _asinh(a * low) + _asinh(b * low - c)
        length = _asinh(a * high) + _asinh(b * high - c) - first
        wanted = (
            length / _SPACING if length < _SPACING * (nodes.shape[1] - 8) else nodes.shape[1] - 8.0
        )
        count = (int(wanted) // 8 + 1) * 8
        step = length / (count - 1)
    for m in range(simd.LANES):
        nodes[MASS, m] = first + m * step
    up, growth = simd.exp(simd.load(nodes, (MASS, 0))), math.exp(simd.LANES * step)  # of e^u
    down = 1.0 / up
    for m in range(0, count, simd.LANES):
        xi = mass = score = simd.splat(0.0)
        tau = factor = simd.splat(1.0)
        if predictor.root:  # ξ solves a quadratic equation, and `factor` is dξ
            cosh, sinh = 0.5 * (up + down), 0.5 * (up - down)
            up, down = up * growth, down * (1 / growth)
            whole = simd.fma(2 * a * b, cosh, a * a + b * b)
            root = simd.sqrt(whole + c * c * a * a)
            both = 1.0 / (whole * root)
            xi = (c * simd.fma(a, cosh, b) + sinh * root) * (both * root)
            slope = sinh * (c * a + a * b * (sinh * both * whole - 2.0 * xi)) + cosh * root
            factor = slope * (both * root) * (step / math.sqrt(2 * math.pi))
            mass = (0.0 if predictor.tail else -0.5) * xi * xi
        if predictor.tail:
            ratio = simd.fma(predictor.tail, simd.fma(xi, xi, predictor.distance), 1.0)
            log_ratio, tau = simd.log(ratio), predictor.tail * predictor.power / ratio
            mass += simd.fma(-predictor.power / 2, log_ratio, predictor.constant)
            score = predictor.digamma - log_ratio - tau
        there = simd.fma(predictor.root, xi, eta)
        density, error, weight, square_y, score_y, extra = respond(how, simd.splat(y), there)
        simd.store(nodes, (MASS, m), mass + density)
        simd.store(nodes, (FACTOR, m), factor)
        simd.store(nodes, (TAU, m), tau)
        simd.store(nodes, (TAU_XI, m), tau * xi)
        simd.store(nodes, (TAU_XI2, m), tau * xi * xi)
        simd.store(nodes, (OF_SCORE_X, m), score)
        simd.store(nodes, (OF_ERROR, m), error)
        simd.store(nodes, (ERROR_XI, m), error * xi)
        simd.store(nodes, (OF_WEIGHT, m), weight)
        simd.store(nodes, (OF_SQUARE, m), square_y)
        simd.store(nodes, (OF_SCORE_Y, m), score_y)
        simd.store(nodes, (OF_ZERO, m), extra)
    return count
