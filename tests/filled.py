"""Cubes of one cell whose parameters are drawn, not fitted: any combination, without a search."""

import json

import numpy as np
import xarray as xr

from cwfa_dask.cube.schema import FORMAT_VERSION, variables_for
from cwfa_dask.data.categories import level_labels
from cwfa_dask.model.options import check_options

OUTCOMES = ["no", "yes"]


def drawn(G=2, p=4, q=1, levels=(), family="gaussian", tails="normal", seed=0):
    """A `theta` for the naive twin."""
    rng, noisy = np.random.default_rng(seed), 1.0 if family == "gaussian" else np.nan
    theta = {
        "family": family,
        "levels": levels,
        "proportion": rng.dirichlet(np.full(G, 20)),
        "intercept": rng.normal(0.5, 0.5, G),
        "sigma2": rng.uniform(0.1, 0.5, G) * noisy,
        "mu": rng.normal(0, 1.5, (G, p)),
        "slope": rng.normal(0, 0.6 / np.sqrt(max(p, 1)), (G, p)),
        "psi": rng.uniform(0.3, 1.2, (G, p)),
        "loadings": rng.normal(0, 0.7, (G, p, q)),
    }
    if tails == "t":
        theta |= {"df_x": rng.uniform(5, 12, G), "df_y": rng.uniform(4, 9, G) * noisy}
    if levels:
        theta["level_probability"] = np.hstack([rng.dirichlet(np.full(k, 2), G) for k in levels])
        theta["level_slope"] = np.hstack(
            [rng.normal(0, 0.6, (G, k)) * (np.arange(k) > 0) for k in levels]
        )
    return theta


def cube_of(theta, n=0, gaps=0.0, **options):
    """With n rows from the fit itself, a share `gaps` of whose entries is missing."""
    G, p, q = theta["loadings"].shape
    given = {"G": G, "q": q, "models": "CUUU", "family": theta["family"], "missing": "model"}
    tails = "t" if "df_x" in theta else "normal"
    options = check_options(given | {"tails": tails} | options).as_dict()
    categories = [
        {"name": f"c{c}", "levels": [f"L{k}" for k in range(count)]}
        for c, count in enumerate(theta["levels"])
    ]
    about = {
        "response": "out",
        "covariates": [f"v{j}" for j in range(p)],
        "n": n or 500,
        "n_labelled": 0,
        "classes": [],
        "categories": categories,
        "outcomes": OUTCOMES * (theta["family"] == "binomial"),
        "named": True,
    }
    values = {"status": "converged", "reason": "", "n_params": 10, "n_reached": 3} | theta
    values |= dict.fromkeys(["loglik", "objective", "bic", "icl", "aic"], -1000.0)
    variables = {
        name: (kind.dims, np.array(values.get(name, kind.fill), kind.dtype)[None, None, None])
        for name, kind in variables_for(options, bool(categories)).items()
    }
    coords = {"model": ["CUUU"], "G": [G], "q": [q], "component": range(G), "factor": range(q)}
    coords["covariate"] = np.array(about["covariates"], object)
    if categories:
        coords |= {"level": level_labels(categories), "category": [c["name"] for c in categories]}
    attrs = {"cwfa_format": FORMAT_VERSION, "cwfa_version": "0", "complete": 1}
    attrs |= {"options": json.dumps(options), "data": json.dumps(about)}
    cube = xr.Dataset(variables, coords, attrs)
    if not n:
        return cube
    X, y, codes = numbers(holed(cube.cwfa.best().sample(n), gaps))
    rows = {"X": (("obs", "covariate"), X), "y": ("obs", y), "weight": ("obs", np.ones(n))}
    rows["label"] = "obs", np.full(n, -1)
    if categories:
        rows["category_code"] = ("obs", "category"), codes
    return cube.assign_coords(rows)


def holed(table, share, seed=0):
    return table.mask(np.random.default_rng(seed).random(table.shape) < share)


def numbers(table):
    """X, y and the codes of a table with the columns of `Fit.sample`."""
    names = table.filter(regex=r"^c\d").astype(object).fillna("L-1").to_numpy()
    codes = np.array([[int(name[1:]) for name in row] for row in names], int).reshape(names.shape)
    y = table.out if table.out.dtype.kind in "if" else table.out.map({"no": 0, "yes": 1})
    return table.filter(regex=r"^v\d").to_numpy(float), y.to_numpy(float), codes


def rivals(n=150, gaps=0.1, ridge=0.0, **kind):
    """Three cells of two groups and one of three, none of which made the rows."""
    cells = []
    for seed, (model, G) in enumerate([("CUUU", 2), ("CCUU", 2), ("CUCU", 2), ("CCCU", 3)]):
        cube = cube_of(drawn(G, seed=seed // 2, **kind), ridge=ridge).assign_coords(model=[model])
        cells.append(cube.assign(psi=cube.psi * (3 + seed), bic=cube.bic - seed))
    cube = xr.concat(cells, "model", join="outer", data_vars="all")
    rows = cube_of(drawn(**kind), n, gaps, ridge=ridge)
    coords = {name: rows[name].variable for name in rows.coords if "obs" in rows[name].dims}
    return cube.assign_coords(coords).assign_attrs(rows.attrs)


COMBINATIONS = {
    "untidy": {"p": 3, "q": 1, "levels": (3, 2), "tails": "t"},
    "one covariate": {"p": 1, "q": 0, "family": "binomial"},
    "no numbers": {"p": 0, "q": 0, "levels": (3, 4), "family": "poisson"},
    "wide": {"n": 40, "p": 400, "q": 2, "ridge": 10.0},
}
