"""One column's regression on others, with terms chosen forward by BIC.

Each parameter of the column's distribution is linear in its own terms, as in GAMLSS.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cwfa_dask.model.ranks import log_chance
from cwfa_dask.support.arrays import Array

LOCATION, SPREAD, SKEW, TAILS, ZEROS = range(5)  # the parameters
_STEP = 1e-5  # of the numerical derivatives

Likelihood = Callable[[Array], Array]  # from the parameters (5, ..., n) to ln P of each row


class Term(NamedTuple):
    values: Array
    kind: str = "linear"
    columns: tuple[str, ...] = ()
    parameter: int = LOCATION
    size: int = 1  # the coefficients that it took


class Regression(NamedTuple):
    likelihood: Likelihood
    weights: Array
    terms: list[Term]
    coefficients: Array
    loglik: Array  # of each row
    target: Array  # a stand-in for the column on the scale of the location
    extra: int = 0  # parameters of the column's scale
    gains: tuple[tuple[Term, float], ...] = ()  # what each added term was worth, in BIC

    @property
    def size(self) -> int:
        return self.extra + sum(term.size for term in self.terms)

    @property
    def bic(self) -> float:
        return float(2 * self.weights @ self.loglik - self.size * penalty(self.weights))

    def plus(self, *terms: Term, start: float = 0.0) -> "Regression":
        coefficients = np.append(self.coefficients, [start] * len(terms))
        return self._replace(terms=[*self.terms, *terms], coefficients=coefficients)

    def on(self, terms: list[Term]) -> "Regression":
        """With other terms, which start as close to the present parameters as they can."""
        (design, owners), coefficients = _design(terms), np.zeros(len(terms))
        for own, values in zip(owners, self.parameters, strict=False):
            coefficients[own] = np.linalg.lstsq(design[own].T, values)[0]
        return self._replace(terms=terms, coefficients=coefficients)

    @property
    def parameters(self) -> Array:
        design, owners = _design(self.terms)
        return np.asarray((owners * self.coefficients) @ design)


def penalty(weights: Array, choices: int = 1) -> float:
    """ln n for a parameter, and more if it is picked from so many that noise would pay that."""
    n = max(weights.sum(), 3.0)
    return float(max(np.log(n), 2 * np.log(max(choices, 1)) + 2 * (choices > n / 4)))


def in_intervals(low: Array, high: Array) -> Likelihood:
    """The sinh-arcsinh distribution: normal but for its skew and tails, and with one peak."""

    def likelihood(parameters: Array) -> Array:
        location, spread, skew, tails = parameters[:ZEROS]
        ends = [(end - location) * np.exp(-spread) for end in (low, high)]
        if skew.any() or tails.any():
            ends = [np.sinh((np.exp(-tails) * np.arcsinh(e) - skew).clip(-30, 30)) for e in ends]
        return log_chance(*ends)

    return likelihood


def _design(terms: Sequence[Term]) -> tuple[Array, Array]:
    owners = np.arange(ZEROS + 1)[:, None] == [term.parameter for term in terms]
    return np.array([term.values for term in terms]), owners


def _scores(likelihood: Likelihood, parameters: Array, loglik: Array, which: Array) -> Array:
    """Each row's derivatives by the flagged parameters, (5, n)."""
    scores, moves = np.zeros(parameters.shape), _STEP * np.eye(len(which))[:, which, None]
    scores[which] = np.nan_to_num((likelihood(parameters[:, None] + moves) - loglik) / _STEP)
    return scores


def maximised(model: Regression, iterations: int = 40) -> Regression:
    """By BFGS, with the scores' outer product as the first curvature."""
    (design, owners), weights, beta = _design(model.terms), model.weights, model.coefficients
    loglik, inverse = model.likelihood((owners * beta) @ design), np.zeros((0, 0))
    step = before = np.zeros(len(beta))
    for _ in range(iterations):
        scores = _scores(model.likelihood, (owners * beta) @ design, loglik, owners.sum(1) > 0)
        scores = scores[owners.argmax(0)] * design
        gradient = scores @ weights
        if not inverse.size:
            inverse = np.linalg.pinv(
                (scores * weights) @ scores.T + np.eye(len(beta)), hermitian=True
            )
        elif (bend := step @ (before - gradient)) > 0:
            turn = np.eye(len(beta)) - np.outer(step, before - gradient) / bend
            inverse = turn @ inverse @ turn.T + np.outer(step, step) / bend
        step, before = inverse @ gradient, gradient
        if not step @ gradient > 0.05:
            break
        for _ in range(12):
            trial = model.likelihood((owners * (beta + step)) @ design)
            if weights @ trial > weights @ loglik:
                break
            step = step / 3
        else:
            break
        beta, loglik = beta + step, trial
    return model._replace(coefficients=beta, loglik=loglik)


def least_squares(
    target: Array, weights: Array, terms: Sequence[Term]
) -> tuple[list[Term], Array, float]:
    """The terms that BIC keeps, after an intercept; their slopes; the residual deviation."""
    chosen, n, root = [Term(np.ones(len(target)))], weights.sum(), np.sqrt(weights)
    rest = np.array([target, *(term.values for term in terms)]) * root
    costs = penalty(weights, len(terms)) * np.array([term.size for term in terms])
    along = root
    while True:
        rest -= np.outer(rest @ along, along / (along @ along))
        left = rest[0] @ rest[0] + 1e-10 * n
        explained = (rest[1:] @ rest[0]) ** 2 / (np.einsum("ij,ij->i", rest, rest)[1:] + 1e-9 * n)
        gains = -n * np.log1p(-explained / left) - costs
        if gains.max(initial=0) <= 0 or len(chosen) > np.count_nonzero(weights) / 4:
            break
        chosen.append(terms[gains.argmax()])
        along = rest[1 + gains.argmax()].copy()
    slopes = np.linalg.lstsq((_design(chosen)[0] * root).T, target * root)[0]
    return chosen, slopes, float(np.sqrt(left / n))


def proposal(model: Regression, terms: Sequence[Term]) -> tuple[float, Term]:
    """The term with the best score test, and the gain in BIC that this promises."""
    (design, owners), root = _design(model.terms), np.sqrt(model.weights)
    wanted = np.isin(np.arange(ZEROS + 1), [term.parameter for term in (*terms, *model.terms)])
    scores = root * _scores(model.likelihood, model.parameters, model.loglik, wanted)
    basis = np.linalg.qr((scores[owners.argmax(0)] * design).T)[0]
    new = np.array([scores[term.parameter] * term.values for term in terms])
    along, whole = new @ basis, np.einsum("ij,ij->i", new, new)
    rest = whole * (1 + 1e-6) - (along**2).sum(1) + 1e-6
    gains = (new @ root - along @ (root @ basis)) ** 2 / rest
    gains -= penalty(model.weights) * np.array([term.size for term in terms])
    return float(gains.max()), terms[gains.argmax()]


def extended(model: Regression, term: Term, choices: int) -> Regression | None:
    """The model with one more term, if that is better."""
    larger = maximised(model.plus(term))
    gain = larger.bic - model.bic
    if gain > penalty(model.weights, choices) - penalty(model.weights):
        return larger._replace(gains=(*model.gains, (term, gain)))
    return None


def in_groups(model: Regression, G: int) -> Regression:
    """The same model for G copies of the rows, one after another."""

    def likelihood(parameters: Array) -> Array:
        shape = parameters.shape
        return model.likelihood(parameters.reshape(*shape[:-1], G, -1)).reshape(shape[1:])

    terms = [term._replace(values=np.tile(term.values, G)) for term in model.terms]
    return model._replace(likelihood=likelihood, terms=terms)
