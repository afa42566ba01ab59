"""The varimax rotation of loadings."""

import numpy as np

from cwfa_dask.support.arrays import Array


def varimax(loadings: Array, units: Array) -> Array:
    """Rotate by Kaiser's plane rotations; order and sign the factors in these units."""
    if not loadings.size:
        return loadings
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    unit = loadings / np.where(lengths > 0, lengths, 1.0)
    for _ in range(1000):
        turned = 0.0
        for a, b in zip(*np.triu_indices(unit.shape[1], 1), strict=True):
            plane = unit[:, a] + 1j * unit[:, b]
            angle = np.angle((plane**4).sum() - (plane**2).sum() ** 2 / len(plane)) / 4
            plane *= np.exp(-1j * angle)
            unit[:, a], unit[:, b], turned = plane.real, plane.imag, max(turned, abs(angle))
        if turned < 1e-10:
            break
    rotated = unit * lengths
    standard = rotated / units[:, None]
    signs = np.where(standard.max(0) >= -standard.min(0), 1, -1)
    return (rotated * signs)[:, np.argsort(-(standard**2).sum(0))]
