"""The sixteen models: their constraints, hierarchy and parameter counts."""

import math
from functools import cache
from itertools import product
from typing import NamedTuple


class Constraints(NamedTuple):
    """A model's four letters, True where the constraint is on (C)."""

    shared_sigma2: bool
    shared_loadings: bool
    shared_psi: bool
    isotropic: bool


def level(model: str) -> int:
    return model.count("U")


# Level by level, so that every model comes after its parents.
MODELS: tuple[str, ...] = tuple(sorted(map("".join, product("UC", repeat=4)), key=level))


@cache
def constraints(model: str) -> Constraints:
    return Constraints(*(letter == "C" for letter in model))


def _flips(model: str, old: str, new: str) -> tuple[str, ...]:
    return tuple(model[:i] + new + model[i + 1 :] for i in range(4) if model[i] == old)


@cache
def parents(model: str) -> tuple[str, ...]:
    return _flips(model, "U", "C")


@cache
def children(model: str) -> tuple[str, ...]:
    return _flips(model, "C", "U")


@cache
def ancestors(model: str) -> tuple[str, ...]:
    found = {older for parent in parents(model) for older in (parent, *ancestors(parent))}
    return tuple(name for name in MODELS if name in found)


def with_ancestors(models: tuple[str, ...]) -> tuple[str, ...]:
    needed = set(models).union(*map(ancestors, models))
    return tuple(name for name in MODELS if name in needed)


def identifiable(model: str, q: int, p: int) -> bool:
    return q < p and (constraints(model).isotropic or (p - q) ** 2 >= p + q)


def score(criterion: str, loglik: float, parameters: int, n: float) -> float:
    """BIC or AIC, with larger better."""
    return 2 * loglik - parameters * (math.log(n) if criterion == "bic" else 2.0)
