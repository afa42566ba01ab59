"""The method in plain NumPy and SciPy. Imports nothing from the package."""

import numpy as np
from scipy.special import logsumexp
from scipy.stats import multivariate_normal, norm

NAMES = ("proportion", "intercept", "sigma2", "mu", "slope", "psi", "loadings")


def parameters(cube, model, G, q):
    cell = cube.sel(model=model, G=G, q=q).isel(component=slice(G), factor=slice(q))
    return {name: cell[name].values for name in NAMES}


def covariances(theta):
    return np.array(
        [L @ L.T + np.diag(psi) for L, psi in zip(theta["loadings"], theta["psi"], strict=True)]
    )


def log_terms(theta, X, y=None):
    columns = []
    for g, covariance in enumerate(covariances(theta)):
        # SciPy takes a covariance on very unequal scales for singular, so standardise it.
        sd = np.sqrt(np.diag(covariance))
        term = multivariate_normal(cov=covariance / np.outer(sd, sd)).logpdf(
            (X - theta["mu"][g]) / sd
        )
        term = term + np.log(theta["proportion"][g]) - np.log(sd).sum()
        if y is not None:
            line = theta["intercept"][g] + X @ theta["slope"][g]
            term = term + norm.logpdf(y, line, np.sqrt(theta["sigma2"][g]))
        columns.append(term)
    return np.column_stack(columns)


def e_step(theta, X, y, weights=1.0, labels=None):
    terms = log_terms(theta, X, y)
    if labels is not None:
        closed = (labels[:, None] >= 0) & (labels[:, None] != np.arange(terms.shape[1]))
        terms[closed] = -np.inf
    sums = logsumexp(terms, axis=1)
    return np.exp(terms - sums[:, None]), (weights * sums).sum()


def factor_update(model, sizes, S, loadings, psi):
    G, _, q = loadings.shape
    sigma = covariances({"loadings": loadings, "psi": psi})
    gamma = np.linalg.solve(sigma, loadings).transpose(0, 2, 1)
    cross = S @ gamma.transpose(0, 2, 1)
    theta = np.eye(q) - gamma @ loadings + gamma @ cross
    if model[1] == "U":
        loadings = cross @ np.linalg.inv(theta)
    else:
        weight = sizes[:, None] / psi
        systems, sides = (
            np.einsum("gj,gkl->jkl", weight, theta),
            np.einsum("gj,gjk->jk", weight, cross),
        )
        loadings = np.tile(np.linalg.solve(systems, sides[..., None])[..., 0], (G, 1, 1))
    psi = (
        np.einsum("gjj->gj", S)
        - 2 * (loadings * cross).sum(2)
        + (loadings @ theta * loadings).sum(2)
    )
    if model[3] == "C":
        psi = np.broadcast_to(psi.mean(1, keepdims=True), psi.shape)
    if model[2] == "C":
        psi = np.broadcast_to(sizes @ psi / sizes.sum(), psi.shape)
    return loadings, psi


def m_step(model, z, X, y, loadings, psi):
    """z holds memberships times weights. The factor step is repeated until it settles."""
    sizes, design = z.sum(0), np.column_stack([np.ones(len(X)), X])
    roots = np.sqrt(z.T)
    beta = np.array([np.linalg.lstsq(design * r[:, None], y * r)[0] for r in roots])
    sigma2 = (z * (y[:, None] - design @ beta.T) ** 2).sum(0) / sizes
    if model[0] == "C":
        sigma2[:] = sizes @ sigma2 / sizes.sum()
    S = np.array([np.cov(X.T, aweights=column, bias=True) for column in z.T])
    for _ in range(20_000):
        before = covariances({"loadings": loadings, "psi": psi})
        loadings, psi = factor_update(model, sizes, S, loadings, psi)
        if np.abs(covariances({"loadings": loadings, "psi": psi}) - before).max() < 1e-10:
            break
    values = (
        sizes / sizes.sum(),
        beta[:, 0],
        sigma2,
        z.T @ X / sizes[:, None],
        beta[:, 1:],
        psi,
        loadings,
    )
    return dict(zip(NAMES, values, strict=True))


def parents(model):
    return {model[:i] + "C" + model[i + 1 :] for i in range(4) if model[i] == "U"}


def is_ancestor(older, model):
    return older != model and all(a == "C" or b == "U" for a, b in zip(older, model, strict=True))
