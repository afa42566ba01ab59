"""Repeat the analyses of Subedi, Punzo, Ingrassia and McNicholas (2013), with default options."""

from collections import Counter
from typing import Any

import numpy as np
from sklearn.metrics import adjusted_rand_score

import cwfa_dask as cwfa
from benchmarks.common import Figures, real, run
from cwfa_dask.data.examples import simulate


def _name(fit: Any) -> str:
    return f"{fit.model}, G={fit.G}, q={fit.q}"


def _example(name: str, G: list[int], samples: int) -> Figures:
    winners, indices = Counter[str](), []
    for seed in range(samples):
        table = simulate(name, seed)
        fit = cwfa.search(
            table.drop(columns="group"), "y", G=G, q=[1, 2], seed=seed, progress=False
        ).cwfa.best()
        winners[_name(fit)] += 1
        indices.append(adjusted_rand_score(table.group, fit.labels))
    return {**dict(winners.most_common()), "median ARI": float(np.median(indices))}


def example1(toy: bool) -> Figures:
    """Winners in 100 samples from UUCU, G=2, q=2, on the paper's grid."""
    return _example("example1", [2, 3], 1 if toy else 100)


def example2(toy: bool) -> Figures:
    """Winners in 100 samples from CUUC, G=3, q=2, on the paper's grid."""
    return _example("example2", [2, 3, 4], 1 if toy else 100)


def voles_clustering(toy: bool) -> Figures:
    """f_voles without labels. The paper reports CCCU, G=3, q=1, BIC -3837.698 and ARI 0.72."""
    X, y, species = real("f_voles")
    cube = cwfa.search(X, y, G=[2, 3] if toy else [2, 3, 4, 5], progress=False)
    fits = {"winner": cube.cwfa.best(), "the paper's cell": cube.cwfa.fit("CCCU", 3, 1)}
    return {
        name: f"{fit!r}, log-likelihood {fit.loglik:.2f}, "
        f"ARI {adjusted_rand_score(species, fit.labels):.2f}"
        for name, fit in fits.items()
    }


def voles_classification(toy: bool) -> Figures:
    """f_voles at G=2 with a random half of its labels, 20 times."""
    X, y, species = real("f_voles")
    outcomes = Counter[str]()
    for seed in range(1 if toy else 20):
        known = np.random.default_rng(seed).permutation(len(y)) < len(y) / 2
        fit = cwfa.search(
            X, y, G=2, labels=species.where(known), seed=seed, progress=False
        ).cwfa.best()
        outcomes.update([_name(fit), f"{(fit.labels != species).sum()} errors"])
    return dict(sorted(outcomes.items()))


if __name__ == "__main__":
    run([example1, example2, voles_clustering, voles_classification], __doc__)
