"""Planted groups with any mix of tails, categories, responses and gaps."""

import string
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import expit


class Untidy(NamedTuple):
    frame: pd.DataFrame  # covariates x0…, categories c0…, and y
    groups: np.ndarray
    slopes: np.ndarray  # (G, p)
    complete: pd.DataFrame  # the frame before its gaps were made

    def arrays(self):
        """X, y and the categories' codes, as the naive twin takes them."""
        codes = [
            pd.factorize(self.frame[name], sort=True)[0] for name in self.frame.filter(like="c")
        ]
        X = self.frame.filter(like="x").to_numpy(float)
        return X, self.frame.y.to_numpy(float), np.array(codes, int).reshape(-1, len(X)).T


def untidy(n=300, p=5, G=2, q=1, levels=(), family="gaussian", df=None, gaps=0.0, gap=2.0, seed=0):
    rng = np.random.default_rng(seed)
    groups = np.arange(n) % G

    def stretch():
        return np.sqrt(df / rng.chisquare(df, n)) if df else np.ones(n)

    noise = rng.normal(size=(n, q)) @ rng.normal(size=(q, p)) * 0.7 + rng.normal(size=(n, p)) * 0.7
    noise *= stretch()[:, None]
    X = (rng.normal(size=(G, p)) * gap)[groups] + noise
    size = (1.0 if family == "gaussian" else 0.5) / np.sqrt(max(p, 1))
    slopes = rng.normal(size=(G, p)) * size
    eta = (noise * slopes[groups]).sum(1) + np.linspace(0, 1, G)[groups]
    frame = pd.DataFrame(X, columns=[f"x{j}" for j in range(p)], index=range(n))
    for c, count in enumerate(levels):
        chances = rng.dirichlet(np.full(count, 3.0), G)[groups]
        codes = (rng.random(n)[:, None] > chances.cumsum(1)).sum(1)
        eta += (rng.normal(size=(G, count)) * 0.4)[groups, codes]
        frame[f"c{c}"] = pd.Series(list(string.ascii_lowercase), dtype=object)[codes].to_numpy()
    if family == "binomial":
        frame["y"] = (rng.random(n) < expit(eta - 0.5)).astype(float)
    elif family == "poisson":
        frame["y"] = rng.poisson(np.exp(np.minimum(eta + 1, 8))).astype(float)
    elif family == "negative_binomial":
        frame["y"] = rng.poisson(np.exp(np.minimum(eta + 1, 8)) * rng.gamma(3, 1 / 3, n)) * 1.0
    elif family == "gamma":
        frame["y"] = np.exp(eta + 1) * rng.gamma(6, 1 / 6, n)
    else:
        frame["y"] = 2 * eta + 0.5 * rng.normal(size=n) * stretch()
    holes = rng.random(frame.shape) < gaps
    return Untidy(frame.mask(holes & ~holes.all(1, keepdims=True)), groups, slopes, frame)
