"""A fit in words: what it assumes, and what to distrust."""

import numpy as np
import xarray as xr

from cwfa_dask.cube.advice import extremes_note
from cwfa_dask.cube.failures import failures_of
from cwfa_dask.cube.group_tables import group_tables
from cwfa_dask.cube.inference.coefficients import Regressions
from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.cube.schema import data_of, options_of, specification_of
from cwfa_dask.cube.source import Source
from cwfa_dask.cube.summary import Summary, compose, counted, joined
from cwfa_dask.data.recipe import Recipe
from cwfa_dask.data.suspects import repeats_note
from cwfa_dask.fitting.failures import describe
from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.support.messages import quoted


def _edges(cell: xr.Dataset, supported: bool) -> list[str]:
    """Where a feasible neighbour of the cell was not searched."""
    options, about = options_of(cell), data_of(cell)
    G, q, known, spec = int(cell.G), int(cell.q), len(about["classes"]), specification_of(cell)
    more_groups = not spec.why_no_room(G + 1, about["n"], known, about["n_labelled"])
    more_factors = not spec.why_not(str(cell.model.values), q + 1)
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
    edges, stopped = _edges(cell, supported), cell.status.item() == "max_iter"
    repeats, steps = Recipe.of(about).repeats, counted(int(cell.n_iter), "iteration")
    remedy = "Raise max_iter." if cell.n_iter >= options["max_iter"] else "Treat it as rough."
    notes = {
        "The search is unfinished, so better fits may follow.": not cell.attrs.get("complete", 1),
        describe(failures_of(cell)): "failures" in cell.attrs,
        repeats_note(repeats): repeats,
    }
    symptoms = {
        f"This fit lies on the edge of the grid. Try {' and '.join(edges)}.": edges,
        "This optimum was reached only once, so a better one may exist. Try more starts or "
        "another seed.": many_optima and int(cell.n_reached) == 1,
        f"The run stopped before it converged, after {steps}. {remedy}": stopped,
        "Heywood case: the factors explain some covariate entirely, and its psi is held at a "
        "floor. The fit is usable, but may have too many factors.": bool(cell.heywood),
    }
    if about["extremes"]:  # their symptoms would only mislead
        symptoms = {extremes_note(about): True}
    return [note for note, applies in (notes | symptoms).items() if applies]


def _constraints_in_words(model: str, theta: Mixture) -> list[str]:
    flags, spec, q = constraints(model), theta.specification, theta.loadings.shape[2]
    p, family = spec.factor_model.p, theta.response
    parts = [
        (True, False, "intercept"),
        (spec.slopes, False, "other slopes" if spec.shared else "slopes"),
        (spec.shared, True, "the slopes that are marked as shared"),
        (family.linear, flags.shared_sigma2, "residual variance"),
        (family.variance, flags.shared_sigma2, "dispersion"),
        (p, False, "means"),
        (p and q, flags.shared_loadings, "loadings"),
        (p, flags.shared_psi, f"{'unique' if q else 'covariate'} variances"),
        (spec.categories.modelled, False, "shares of levels"),
    ]
    own, shared = ([name for has, tied, name in parts if has and tied == way] for way in (0, 1))
    found = [f"Each group has its own {joined(own)}."] if theta.G > 1 else []
    found += [f"The groups have in common: {joined(shared)}."] if theta.G > 1 and shared else []
    if p > 1:
        kind = f"follow a model with {counted(q, 'factor')}" if q else "are uncorrelated"
        equal = f", with equal {'unique ' * bool(q)}variances" * flags.isotropic
        found.append(f"Within a group, the numeric covariates {kind}{equal}.")
    return found


def model_in_words(model: str, theta: Mixture, source: Source) -> str:
    spec, family, subject = theta.specification, theta.response, source.role_names.get("subject")
    described = quoted(np.array([*source.covariates, *source.levels], object)[spec.clustered], 8)
    trimmed = source.about.get("n_trimmed", 0)
    sentences = [
        (not family.linear, f"The regression is {family.title}"),
        (family.variance, f", with the variance {family.variance}"),
        (spec.zero_inflated, ", and a share of extra zeros that the regression does not describe"),
        (not family.linear, ". "),
        (not described, "The covariates have no distribution: this is a mixture of regressions. "),
        (described and spec.not_clustered, f"The groups are clustered on {described} alone. "),
        (True, "".join(f"{text} " for text in _constraints_in_words(model, theta))),
        (subject, f"Rows with the same {subject} are one subject's, and share a group. "),
        (source.survey, "The survey weights are scaled to Kish's effective sample size. "),
        (theta.shapes.maps, "Monotone maps free the shapes of the covariates' distributions. "),
        (spec.heavy, "The distributions have Student's t tails. "),
        (trimmed, f"{counted(trimmed, 'row')} with an extreme value had no weight in the fit. "),
        (source.ridge, f"The slopes are shrunk by a ridge of {source.ridge:.3g}. "),
        (source.options["missing"] == "model", "Missing values are taken as missing at random. "),
    ]
    return "".join(text for applies, text in sentences if applies).strip()


def summarise(cell: xr.Dataset, regressions: Regressions, warnings: list[str]) -> Summary:
    model, theta = str(cell.model.values), regressions.theta
    bic, icl, aic, loglik = (float(cell[name]) for name in ("bic", "icl", "aic", "loglik"))
    facts = [
        model_in_words(model, theta, regressions.source),
        f"BIC {bic:.2f}, ICL {icl:.2f}, AIC {aic:.2f} (larger is better).",
        f"The log-likelihood is {loglik:.2f} with {int(cell.n_params)} parameters; "
        f"{counted(int(cell.n_reached), 'start')} reached this maximum.",
    ]
    if "objective" in cell:
        objective = float(cell.objective)
        facts.append(
            f"With the ridge, BIC is twice the penalised log-likelihood of {objective:.2f}, less a "
            f"penalty of {2 * objective - bic:.2f}."
        )
    title = f"{model}, G={theta.G}, q={int(cell.q)}"
    return compose(title, [*filter(None, facts)], group_tables(regressions), warnings)
