"""The table from which papers choose the number of groups."""

import numpy as np
import pandas as pd

from cwfa_dask.cube.fit import Fit
from cwfa_dask.cube.schema import sample_size


def _least_mean_posterior(fit: Fit) -> float:
    """Over the groups, the least mean membership of the rows that are assigned to them."""
    if fit.G == 1 or not fit._source.has_rows:
        return 1.0 if fit.G == 1 else np.nan
    weights = fit._training().unit_shares
    memberships, weights = fit.memberships[weights > 0], weights[weights > 0]
    assigned = memberships.argmax(1)
    sizes = np.bincount(assigned, weights, fit.G)
    sums = np.bincount(assigned, weights * memberships.max(1), fit.G)
    return float((sums[sizes > 0] / sizes[sizes > 0]).min())


def enumeration(fits: list[Fit]) -> pd.DataFrame:
    """A row for each fit, indexed by its G."""

    def row(fit: Fit) -> dict[str, object]:
        n, entropy = sample_size(fit._source.about), float(fit._cell.entropy)
        return {
            **{name: getattr(fit, name) for name in ("G", "model", "q", "loglik", "n_params")},
            "aic": fit.aic,
            "bic": fit.bic,
            "sabic": 2 * fit.loglik - fit.n_params * np.log((n + 2) / 24),
            "icl": fit.icl,
            "relative_entropy": 1 - entropy / (n * np.log(fit.G)) if fit.G > 1 else np.nan,
            "smallest": fit.proportion.min(),
            "least_mean_posterior": _least_mean_posterior(fit),
            "n_reached": int(fit._cell.n_reached),
        }

    return pd.DataFrame(map(row, fits)).set_index("G").sort_index()
