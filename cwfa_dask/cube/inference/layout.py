"""Where each parameter of a mixture lies in one vector, and which of them are free."""

import numpy as np
from scipy import sparse

from cwfa_dask.cube.parameters import Mixture
from cwfa_dask.data.matching import Matched
from cwfa_dask.model.families import Cases
from cwfa_dask.model.hierarchy import constraints
from cwfa_dask.support.arrays import Array

_SCALARS = ("df", *Cases._fields[3:])  # ν of the covariates, and all that a family has beside η
_DF_BOUNDS = 2.01, 199.0


class Places:
    """Each group has a copy of every parameter, and `ties` maps the copies to the free ones.

    Probabilities are taken by their logits, and other positive parameters by their logarithms.
    The `coefficients` are an intercept at the group's `centres`, and a slope for each regressor.
    Without `of_x`, the covariates' distribution is left out: it has no bearing on the regressions
    if every row's group is known and there are no missing values.
    """

    def __init__(self, theta: Mixture, model: str, sample: Matched, of_x: bool) -> None:
        self.theta, self.model, self.of_x = theta, model, of_x
        spec, q = theta.specification, theta.loadings.shape[2]
        self.clustered = np.flatnonzero(spec.clustered[: spec.p] & of_x)
        overall = np.ma.masked_invalid(sample.X).mean(0)
        self.centres = np.where(np.isnan(theta.mu), overall, theta.mu)
        p, L = len(self.clustered), sum(theta.levels)
        sizes = [1, p, p, p * q, L * of_x, len(_SCALARS), 1 + spec.regressors]
        self.size = sum(sizes)
        self.share, self.mu, self.psi, self.loadings, self.levels, scalars, self.coefficients = (
            np.split(np.arange(self.size), np.cumsum(sizes)[:-1])
        )
        slopes = self.coefficients[1 + self.clustered]
        self.factors = np.r_[self.mu, self.psi, self.loadings, slopes]
        self.scalars = dict(zip(_SCALARS, scalars, strict=True))
        self.has_slope = np.append(True, theta.has_slope)
        self.is_shared = np.append(False, spec.by_regressor(spec.has_shared_slope))

    def scalar(self, name: str, g: int) -> float:
        """Its value if it is a free parameter, and NaN if it is absent or on a boundary."""
        theta = self.theta
        value = float(getattr(theta, "df_x" if name == "df" else name)[g])
        low, high = _DF_BOUNDS if name.startswith("df") else (0, np.inf)
        return value if low < value < high and (name != "df" or len(self.clustered)) else np.nan

    def ties(self) -> tuple[sparse.csr_array, Array, Array]:
        """The matrix from free parameters to copies; and flags of coefficients and logarithms."""
        flags, G = constraints(self.model), self.theta.G
        owner = np.arange(G * self.size).reshape(G, -1)
        if flags.isotropic:
            owner[:, self.psi] = owner[:, self.psi[:1]]
        for is_shared, places in [
            (flags.shared_sigma2, self.scalars["dispersion"]),
            (flags.shared_loadings, self.loadings),
            (flags.shared_psi, self.psi),
            (self.theta.specification.shared_tails, [self.scalars["df"], self.scalars["df_y"]]),
            (True, self.coefficients[self.is_shared]),
        ]:
            owner[:, places] = owner[0 if is_shared else slice(None), places]
        owner[:, self.coefficients[~self.has_slope]] = -1
        copies = np.flatnonzero(owner >= 0)
        free, which = np.unique(owner.flat[copies], return_inverse=True)
        matrix = sparse.csr_array((np.ones(len(which)), (copies, which)), (owner.size, len(free)))
        linear, places = np.r_[self.mu, self.loadings, self.coefficients], free % self.size
        return matrix, np.isin(places, self.coefficients), ~np.isin(places, linear)
