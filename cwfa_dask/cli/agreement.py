"""How well found groups agree with known ones."""

import pandas as pd

from cwfa_dask.support.arrays import Array


def adjusted_rand(counts: pd.DataFrame) -> float:
    """The adjusted Rand index of a cross-table. scikit-learn's takes two seconds to import."""

    def pairs(sizes: Array) -> float:
        return float((sizes * (sizes - 1.0)).sum() / 2)

    table = counts.to_numpy(float)
    rows, columns = pairs(table.sum(1)), pairs(table.sum(0))
    expected = rows * columns / max(pairs(table.sum(keepdims=True)), 1.0)
    most = (rows + columns) / 2
    return 1.0 if most == expected else (pairs(table) - expected) / (most - expected)
