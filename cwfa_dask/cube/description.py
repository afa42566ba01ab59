"""A fit in words: what it assumes, and what to distrust."""

import xarray as xr

from cwfa_dask.cube.advice import extremes_note
from cwfa_dask.cube.failures import failures_of
from cwfa_dask.cube.group_tables import group_tables
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.schema import component_in, data_of, options_of
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import Summary, compose
from cwfa_dask.fitting.failures import describe
from cwfa_dask.model.family import constraints


def _edges(cell: xr.Dataset, supported: bool) -> list[str]:
    """Where a feasible neighbour of the cell was not searched."""
    options, about = options_of(cell), data_of(cell)
    G, q, known, component = int(cell.G), int(cell.q), len(about["classes"]), component_in(cell)
    more_groups = not component.why_no_room(G + 1, about["n"], known, about["n_labelled"])
    more_factors = not component.why_not(str(cell.model.values), q + 1)
    edges = [
        (max(options["G"]) == G and more_groups and supported, "more groups"),
        (min(options["G"]) == G > max(known, 1), "fewer groups"),
        (max(options["q"]) == q and more_factors, "more factors"),
        (min(options["q"]) == q > 1, "fewer factors"),
    ]
    return [words for applies, words in edges if applies]


def cautions(cell: xr.Dataset, supported: bool = True) -> list[str]:
    options, about = options_of(cell), data_of(cell)
    many_optima = int(cell.G) > 1 and about["n_labelled"] < about["n"] * (1 - 1e-9)
    edges = _edges(cell, supported)
    notes = [
        (not cell.attrs.get("complete", 1), "The search is unfinished, so better fits may follow."),
        ("failures" in cell.attrs, describe(failures_of(cell))),
    ]
    symptoms: list[tuple[object, str]] = [
        (edges, f"This fit lies on the edge of the grid. Try {' and '.join(edges)}."),
        (
            many_optima and int(cell.n_reached) == 1,
            "This optimum was reached only once, so a better one may exist. Try more starts or "
            "another seed.",
        ),
        (
            cell.status.item() == "max_iter",
            f"The run stopped at max_iter={options['max_iter']} before it converged. Raise "
            "max_iter.",
        ),
        (
            bool(cell.heywood),
            "Heywood case: the factors explain some covariate entirely, and its psi is held at "
            "a floor. The fit is usable, but may have too many factors.",
        ),
    ]
    if about["extremes"]:  # their symptoms would only mislead
        symptoms = [(True, extremes_note(about))]
    return [note for applies, note in (*notes, *symptoms) if applies]


def _model_in_words(model: str, theta: Mixture) -> str:
    flags, (_, p, q) = constraints(model), theta.loadings.shape
    sigma2, loadings, psi = ("shared" if flag else "own" for flag in flags[:3])
    shape = "isotropic" if flags.isotropic else "diagonal"
    traits = [
        (theta.family == "gaussian", f"{sigma2} residual variance"),
        (theta.family != "gaussian", f"own {theta.family.replace('poi', 'Poi')} regressions"),
        (p > 1, f"{loadings} loadings" if q else "no factors"),
        (p > 0, f"{psi} {shape} noise" if p > 1 else f"{psi} variance of the covariate"),
        (theta.levels, "own shares of levels"),
    ]
    *others, last = (words for applies, words in traits if applies)
    return f"Groups have {', '.join(others)}{' and ' * bool(others)}{last}."


def options_in_words(source: Source) -> list[str]:
    """A line on the options that change the model, if any is on."""
    options = source.options
    phrases = [
        (options["tails"] == "t", "t tails"),
        (source.ridge, f"a ridge of {source.ridge:.3g}"),
        (options["missing"] == "model", "gaps as part of the likelihood"),
    ]
    found = [words for applies, words in phrases if applies]
    return [f"Fitted with {'; '.join(found)}."] if found else []


def summarise(cell: xr.Dataset, theta: Mixture, source: Source, warnings: list[str]) -> Summary:
    model = str(cell.model.values)
    bic, icl, aic, loglik = (float(cell[name]) for name in ("bic", "icl", "aic", "loglik"))
    facts = [
        _model_in_words(model, theta),
        *options_in_words(source),
        f"BIC {bic:.2f}, ICL {icl:.2f}, AIC {aic:.2f} (larger is better); "
        f"log-likelihood {loglik:.2f} with {int(cell.n_params)} parameters.",
        f"Start: {cell.origin.item()}. Reached from {int(cell.n_reached)} start(s).",
    ]
    title = f"{model}, G={theta.G}, q={int(cell.q)}"
    return compose(title, facts, group_tables(theta, source), warnings)
