"""The report's account of what was done, and the call that does it again."""

import xarray as xr

from cwfa_dask.cube.consensus.answer import Consensus
from cwfa_dask.cube.description import model_in_words
from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.summary import counted
from cwfa_dask.data.matching import covariate_order
from cwfa_dask.model.options import check_options

_MOST_NAMES = 60


def methods(answer: Fit | Consensus, fit: Fit, criterion: str, n_fits: int) -> str:
    options, own = fit._source.options, answer._regressions
    grid = [f"{min(v)} to {max(v)}" if len(v) > 1 else v[0] for v in (options["G"], options["q"])]
    voted = (
        " The groups that are reported come from a vote of all usable fits, and each regression "
        "from its group's rows."
    )
    return (
        "The model is a mixture of cluster-weighted factor analyzers (Subedi, Punzo, Ingrassia and "
        f"McNicholas, 2013), fitted by the AECM algorithm. The search had G = {grid[0]} groups and "
        f"q = {grid[1]} factors, and it ranked {counted(n_fits, 'fit')} by "
        f"{criterion.upper()}. The best is the model {fit.model} with G = {fit.G} and q = {fit.q}. "
        f"{model_in_words(fit.model, fit._theta, fit._source)}"
        f"{voted * (isinstance(answer, Consensus) and not answer._defers)} "
        f"{own.at_hand(patient=True).attrs['method']} The opening names a difference only if it "
        "is significant at 5% after Bonferroni's correction."
    )


def call(cube: xr.Dataset, answer: Fit | Consensus) -> str:
    source, defaults = answer._source, check_options({}).as_dict()
    columns = [*covariate_order(source.about), source.response, *source.role_names.values()]
    weighted = source.survey or (source.has_rows and not cube.weight.isin([0, 1]).all())
    arrays = {"labels": source.about["classes"], "sample_weight": weighted}
    arrays["init"] = source.about["digests"].get("init")
    changed = {k: v for k, v in source.options.items() if k == "q" or v != defaults.get(k)}
    arguments = [
        f"table[{columns!r}]" if len(columns) <= _MOST_NAMES else "table",
        repr(source.response),
        *(f"{name}={name}" for name, given in arrays.items() if given),
        *(f"{name}={value!r}" for name, value in (source.role_names | changed).items()),
    ]
    chosen = "consensus()"
    if isinstance(answer, Fit):
        chosen = f"fit({answer.model!r}, G={answer.G}, q={answer.q})"
    listed = "".join(f"    {argument},\n" for argument in arguments)
    return f"import cwfa_dask as cwfa\ncube = cwfa.search(\n{listed})\ncube.cwfa.{chosen}.summary()"
