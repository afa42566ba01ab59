"""Data to try the package on.

The two simulations use the parameters that Subedi, Punzo, Ingrassia and McNicholas (2013,
arXiv:1209.6463) print for their Examples 1 and 2.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cwfa_dask.support.arrays import Array


class _Group(NamedTuple):
    mean: tuple[float, ...]
    intercept: float
    slope: tuple[float, ...]
    covariances: tuple[float, ...]  # above the diagonal, by rows


_HIGH = _Group(
    (14, 18, 25, 14, 22),
    4.5,
    (0.47, 0.02, 0.42, 0.03, 0.87),
    (103.07, 101.37, 79.41, 105.66, 110.23, 85.97, 115.47, 106.08, 118.50, 95.21),
)
_LOW = _Group(
    (-12, -10, -22, -20, -22),
    -4.2,
    (-0.02, -0.63, -0.05, -0.85, -0.03),
    (15.16, 17.81, 22.39, 14.62, 11.42, 13.98, 8.95, 16.12, 10.45, 13.11),
)
_MIDDLE = _Group(
    (0, 0, -5, 0, -4),
    30.0,
    (-0.41, -0.87, -0.22, -0.62, -0.06),
    (3.61, 4.07, 4.48, 5.71, 2.88, 3.18, 4.03, 3.81, 4.64, 5.17),
)

# Each group with its size, its residual standard deviation and its variances.
_SIMULATIONS = {
    "example1": [
        (_HIGH, 75, 2.0, (103.36, 119.39, 129.77, 101.46, 121.63)),
        (_LOW, 100, 4.0, (34.25, 17.01, 17.62, 28.11, 10.19)),
    ],
    "example2": [
        (_MIDDLE, 75, 2.0, (10.41, 7.83, 8.67, 9.61, 11.73)),
        (_HIGH, 100, 2.0, (103.36, 122.1, 134.33, 102.73, 129.21)),
        (_LOW, 60, 2.0, (25.19, 10.67, 13.12, 20.31, 8.70)),
    ],
}


def true_slopes(name: str) -> Array:
    return np.array([group.slope for group, *_ in _SIMULATIONS[name]])


def simulate(name: str, seed: int) -> pd.DataFrame:
    """Columns x1 to x5, the response y, and the true `group`."""
    rng, parts = np.random.default_rng(seed), []
    for number, (group, size, sigma, variances) in enumerate(_SIMULATIONS[name], 1):
        upper = np.zeros((5, 5))
        upper[np.triu_indices(5, 1)] = group.covariances
        X = rng.multivariate_normal(
            group.mean, upper + upper.T + np.diag(variances), size, method="cholesky"
        )
        y = group.intercept + X @ group.slope + sigma * rng.standard_normal(size)
        parts.append(
            pd.DataFrame(X, columns=[f"x{j}" for j in range(1, 6)]).assign(y=y, group=number)
        )
    return pd.concat(parts, ignore_index=True)


def wine() -> pd.DataFrame:
    """The wine data of Forina et al., as scikit-learn ships it; `target` is the cultivar."""
    from sklearn.datasets import load_wine

    return load_wine(as_frame=True).frame


# Of each market: its share; the mean floor area, plot, age and distance to the centre; the shares
# of the three kinds of heating; and the penalty of a typical home, of a square metre and of a km.
_MARKETS = {
    "city": (0.35, (75, 160, 70, 3.5), (0.7, 0.1, 0.2), 380, 4.5, -22.0),
    "suburb": (0.40, (125, 420, 32, 10.0), (0.15, 0.3, 0.55), 420, 2.4, -5.0),
    "country": (0.25, (145, 640, 55, 19.0), (0.05, 0.6, 0.35), 270, 0.9, 1.5),
}


def homes(seed: int) -> pd.DataFrame:
    """Simulated sales in three markets, with an identifier, categories and missing values."""
    rng, parts = np.random.default_rng(seed), []
    for market, (share, means, heating, typical, per_metre, per_km) in _MARKETS.items():
        n = round(400 * share)
        spreads = np.sqrt(means) * (1.6, 3.4, 1.5, 0.6)
        noise = rng.normal(size=(n, 1)) * (0.8, 0.7, 0, 0.3) + rng.normal(size=(n, 4)) * (
            0.6,
            0.7,
            1,
            0.95,
        )
        offsets, renovated = noise * spreads, rng.random(n) < 0.3
        part = pd.DataFrame(
            np.abs(means + offsets), columns=["floor_area", "plot", "age", "distance"]
        )
        price = typical + offsets @ (per_metre, 0.1, -0.4, per_km) + 35 * renovated
        parts.append(
            part.round(1).assign(
                heating=rng.choice(["district", "electric", "gas"], n, p=heating),
                renovated=np.where(renovated, "yes", "no"),
                price=(price + rng.normal(0, 20, n)).round(1),
                market=market,
            )
        )
    table = pd.concat(parts).sample(frac=1, random_state=rng, ignore_index=True)
    for name in ("plot", "age", "heating"):
        table[name] = table[name].mask(rng.random(len(table)) < 0.06)
    table.insert(0, "sale_id", np.arange(1001, 1001 + len(table)))
    return table
