"""Every kind of component, row by row, from SciPy's densities and quadrature.

Imports nothing from the package. `theta` maps the cube's variable names to one cell's arrays,
"family" to the response's family, and "levels" to the number of levels of each category. Absent
or None, `df_x` and `df_y` mean normal tails. Gaps are NaN in X and y, and -1 in `codes`. Columns
without a distribution have NaN in `mu` or `level_probability`.
"""

from itertools import pairwise, product

import numpy as np
from scipy import integrate, special, stats

MOST_COMBINATIONS = 512


def _df(theta, name, g):
    values = theta.get(name)
    return np.inf if values is None or np.isnan(values[g]) else float(values[g])


def scale_matrix(theta, g):
    loadings = theta["loadings"][g]
    return loadings @ loadings.T + np.diag(theta["psi"][g])


def log_density_of_x(theta, g, x):
    seen = ~np.isnan(x + theta["mu"][g])
    if not seen.any():
        return 0.0
    # SciPy takes a matrix on very unequal scales for singular, so standardise it.
    sigma = scale_matrix(theta, g)[np.ix_(seen, seen)]
    sd, df = np.sqrt(np.diag(sigma)), _df(theta, "df_x", g)
    shape, z = sigma / np.outer(sd, sd), (x - theta["mu"][g])[seen] / sd
    if np.isinf(df):
        return float(stats.multivariate_normal.logpdf(z, cov=shape)) - np.log(sd).sum()
    return float(stats.multivariate_t.logpdf(z, shape=shape, df=df)) - np.log(sd).sum()


def given_observed(theta, g, x):
    """The location, scale matrix and degrees of freedom of x given its observed entries."""
    seen, sigma, mu = ~np.isnan(x), scale_matrix(theta, g), theta["mu"][g]
    inverse, away = np.linalg.inv(sigma[np.ix_(seen, seen)]), (x - mu)[seen]
    gain = sigma[:, seen] @ inverse
    scale = (sigma - gain @ sigma[seen]) * np.outer(~seen, ~seen)
    df = _df(theta, "df_x", g)
    if np.isfinite(df):
        scale = scale * (df + away @ inverse @ away) / (df + seen.sum())
    return np.where(seen, x, mu + gain @ away), scale, df + seen.sum()


def completions(theta, g, codes):
    """Each way to fill a row's categories, as its probability and its part of η."""
    ends = np.cumsum([0, *theta.get("levels", ())])
    choices = [
        range(first, last) if code < 0 else [first + code]
        for (first, last), code in zip(pairwise(ends), codes, strict=True)
    ]
    for levels in product(*choices):
        chances = [
            theta["level_probability"][g, level]
            for level, code in zip(levels, codes, strict=True)
            if code < 0
        ]
        yield np.prod(chances), sum(theta["level_slope"][g, level] for level in levels)


def predictor(theta, g, x):
    """The location, scale and degrees of freedom of η, categories aside, given the observed x."""
    own = ~np.isnan(theta["mu"][g])
    clustered = theta | {name: theta[name][:, own] for name in ("mu", "psi", "loadings")}
    filled, scale, df = given_observed(clustered, g, x[own])
    slope, rest = theta["slope"][g, own], theta["slope"][g, ~own] @ x[~own]
    spread = np.sqrt(max(slope @ scale @ slope, 0.0))
    return theta["intercept"][g] + slope @ filled + rest, spread, df


def _log_bell(value, location, scale, df):
    if np.isinf(df):
        return stats.norm.logpdf(value, location, scale)
    return stats.t.logpdf(value, df, location, scale)


def log_density_of_y(theta, g, y, eta):
    family = theta.get("family", "gaussian")
    if family == "binomial":
        return special.log_expit(eta if y else -eta)
    if family == "negative_binomial":
        size, odds = 1 / theta["dispersion"][g], eta + np.log(theta["dispersion"][g])
        ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
        return ways + size * special.log_expit(-odds) + y * special.log_expit(odds)
    if family == "gamma":
        shape = 1 / theta["dispersion"][g]
        scale = np.exp(np.clip(eta, -600, 600)) / shape
        return stats.gamma.logpdf(y, shape, scale=scale) if y else np.full(np.shape(eta), -np.inf)
    if family == "poisson":
        return y * eta - np.exp(np.minimum(eta, 600)) - special.gammaln(y + 1)
    return _log_bell(y, eta, np.sqrt(theta["sigma2"][g]), _df(theta, "df_y", g))


def _log_integral(log_integrand, marks):
    """Over the real line, in pieces whose ends spread out from each (place, width) in `marks`."""
    steps = np.array([0, 1, 2.5, 5, 10, 30, 100, 1e3, 1e5, 1e8, 1e12, 1e16])
    ends = np.concatenate([place + width * np.append(-steps, steps) for place, width in marks])
    (one, _), (other, _) = marks
    ends = np.unique(np.append(ends, np.linspace(one, other, 9)))
    pieces = integrate.tanhsinh(log_integrand, ends[:-1], ends[1:], log=True, maxlevel=6)
    return special.logsumexp(pieces.integral.real[np.isfinite(pieces.integral.real)])


def log_average_density_of_y(theta, g, y, location, scale, df):
    """ln ∫ f(y | η) f(η) dη."""
    family = theta.get("family", "gaussian")
    if scale == 0 or (family == "gamma" and y == 0):
        return log_density_of_y(theta, g, y, location)
    if family == "gaussian" and np.isinf(df) and np.isinf(_df(theta, "df_y", g)):
        return stats.norm.logpdf(y, location, np.sqrt(scale**2 + theta["sigma2"][g]))
    if family == "gaussian":
        peak = y, np.sqrt(theta["sigma2"][g])
    else:
        peak = (np.log(y + 0.5), (y + 0.5) ** -0.5) if family != "binomial" else (0.0, 1.0)

    def log_integrand(eta):
        eta = eta.real
        return log_density_of_y(theta, g, y, eta) + _log_bell(eta, location, scale, df)

    return _log_integral(log_integrand, [(location, scale), peak])


def _log_term(theta, g, x, y, codes, exposure):
    levels = np.array(theta.get("levels", ()), int)
    term = np.log(theta["proportion"][g]) + log_density_of_x(theta, g, x)
    for first, code in zip(np.cumsum(levels) - levels, codes, strict=True):
        if np.isnan(theta["level_probability"][g, first]):
            y = y if code >= 0 else np.nan
        elif code >= 0:
            term += np.log(theta["level_probability"][g, first + code])
    if np.isnan(x[np.isnan(theta["mu"][g])]).any():
        return term
    if np.isnan(y) or np.prod(levels[codes < 0], dtype=float) > MOST_COMBINATIONS:
        return term
    location, scale, df = predictor(theta, g, x)
    location += np.log(exposure)
    of_y = special.logsumexp(
        [
            np.log(chance) + log_average_density_of_y(theta, g, y, location + shift, scale, df)
            for chance, shift in completions(theta, g, codes)
        ]
    )
    extra = theta["zero_probability"][g] if "zero_probability" in theta else 0.0
    return term + np.logaddexp(np.log1p(-extra) + of_y, np.log(extra * (y == 0)))


def log_terms(theta, X, y=None, codes=None, exposure=1.0):
    """ln π_g f_g of each row's observed entries, as (n, G)."""
    y = np.full(len(X), np.nan) if y is None else y
    codes = np.zeros((len(X), 0), int) if codes is None else np.asarray(codes)
    rows = zip(X, y, codes, np.broadcast_to(exposure, len(X)), strict=True)
    groups = range(len(theta["proportion"]))
    with np.errstate(divide="ignore", over="ignore"):
        return np.array([[_log_term(theta, g, *row) for g in groups] for row in rows])


def loglik(theta, X, y, codes=None, weights=1.0, labels=None, exposure=1.0, subjects=None):
    """With subjects, a weight is the number of copies that a row has in its subject."""
    terms = log_terms(theta, X, y, codes, exposure)
    if labels is not None:
        terms[(labels[:, None] >= 0) & (labels[:, None] != np.arange(terms.shape[1]))] = -np.inf
    if subjects is None:
        return (weights * special.logsumexp(terms, axis=1)).sum()
    shares = np.log(theta["proportion"])
    rows = (terms - shares) * np.broadcast_to(weights, len(X))[:, None]
    return sum(special.logsumexp(shares + rows[subjects == s].sum(0)) for s in np.unique(subjects))


def ridge_penalty(theta, precisions, rows, psi, sigma2):
    """Of normal groups: λD, and κ prior observations whose variances are `psi` and `sigma2`."""
    penalty = 0.0
    for g, (slope, variance) in enumerate(zip(theta["slope"], theta["sigma2"], strict=True)):
        ratio = np.linalg.solve(scale_matrix(theta, g), np.diag(psi))
        divergence = np.trace(ratio) - np.linalg.slogdet(ratio)[1] - len(psi)
        divergence += sigma2 / variance - np.log(sigma2 / variance) - 1
        penalty += (precisions @ slope**2 / variance + rows * divergence) / 2
    return penalty
