"""An estimate of a search's memory, to refuse before allocating what cannot fit."""

from cwfa_dask.model.family import with_ancestors
from cwfa_dask.model.options import Options
from cwfa_dask.support.errors import InputError

_ALWAYS_FITS = 500e6


def estimate(n: int, p: int, options: Options, tasks: int) -> dict[str, float]:
    """Bytes beyond the caller's own data, with `tasks` running in this process at a time."""
    G, q = max(options.G), max(options.q)
    stacks = len(options.G) * len(options.q)
    # Only cells that can be fitted have parameters.
    G_fit = [size for size in options.G if size * (p + 2) <= n] or [0]
    lines = sum(G_fit) * sum(4 + factors for factors in options.q if factors < p)
    held = 3 + min(options.n_starts, 10) / 2
    return {
        "data": 8 * n * (p + 8),
        "graph": len(with_ancestors(options.models)) * (8 * (p + 8) * lines * held + 4000 * stacks),
        "work space": tasks * 8 * max(G_fit) * (p + 9) ** 2 * (7 + min(n / 2048 + 1, 64)),
        "cube": len(options.models) * stacks * (8 * G * (p * (3 + q) + 3) + 200),
    }


def check_memory(n: int, p: int, options: Options, tasks: int) -> None:
    parts = estimate(n, p, options, tasks)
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
