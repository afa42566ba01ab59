"""An estimate of a search's memory, to refuse before allocating what cannot fit."""

from cwfa_dask.fitting.building import is_wide
from cwfa_dask.model.hierarchy import with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.model.specification import Specification
from cwfa_dask.support.errors import InputError

_ALWAYS_FITS = 500e6


def estimate(n: int, spec: Specification, options: Options, tasks: int) -> dict[str, float]:
    """Bytes beyond the caller's own data, with `tasks` running in this process at a time."""
    G, q, P = max(options.G), max(options.q), spec.regressors
    slices = len(options.G) * len(options.q)
    # Only cells that can be fitted have parameters.
    G_fit = [size for size in options.G if size * spec.least_size <= n] or [0]
    lines = sum(G_fit) * sum(4 + factors for factors in options.q if factors < max(spec.p, 1))
    held = 3 + min(options.n_starts, 10) / 2
    work: float
    copies = 1.0 + (spec.heavy or not spec.response.family.linear)
    if is_wide(n, spec):
        copies, work = copies + 3 + n / P, max(G_fit) * (P + 8) * (20 * q + 60) + n * n
    else:
        sums = 1 if spec == Specification(P) else 2
        work = max(G_fit) * (P + 9) ** 2 * (7 * sums + sums * min(n / 2048 + 1, 64))
    return {
        "data": 8 * n * (P + 8) * copies,
        "graph": len(with_ancestors(options.models)) * (8 * (P + 8) * lines * held + 4000 * slices),
        "work space": tasks * 8 * work,
        "cube": len(options.models) * slices * (8 * G * (P * (3 + q) + 3) + 200),
    }


def check_memory(n: int, spec: Specification, options: Options, tasks: int) -> None:
    parts = estimate(n, spec, options, tasks)
    needed = sum(parts.values())
    if needed < _ALWAYS_FITS:
        return
    from distributed.system import MEMORY_LIMIT  # heeds container limits, but is slow to import

    if needed > MEMORY_LIMIT:
        shares = ", ".join(f"{name} {size / 1e9:,.1f}" for name, size in parts.items())
        raise InputError(
            f"This search needs about {needed / 1e9:,.1f} GB ({shares}), and this machine has "
            f"{MEMORY_LIMIT / 1e9:,.1f} GB. Narrow G or q, or use fewer rows or covariates."
        )
