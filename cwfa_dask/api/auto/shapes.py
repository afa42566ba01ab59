"""Whether the columns' shapes should be free, and whether more groups would only chase a shape."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from cwfa_dask.api.auto.pilots import EVIDENCE, Pilot, Pilots
from cwfa_dask.api.auto.record import Choice
from cwfa_dask.cube.evidence.mixture import as_fitted
from cwfa_dask.cube.evidence.table import table_of
from cwfa_dask.cube.queries import Queries
from cwfa_dask.data.observations import Observations
from cwfa_dask.support.messages import quoted

_MOST_GROUPS = 4  # in these pilots
_MANY_COLUMNS = 12  # with more, the pilot of the maps takes longer than the search


class _Leader(NamedTuple):
    cube: xr.Dataset
    G: int
    bic: float  # with each value as an interval, so that narrow groups gain nothing from ties
    constant: list[str]  # the columns that have one value in some group
    peaks: bool  # whether a column has two, which is support enough


def _leader(pilot: Pilot) -> _Leader | None:
    if not np.isfinite(pilot.bic):
        return None
    fit = Queries(cube := pilot.cube()).best()
    with np.errstate(all="ignore"):
        chain = as_fitted(fit._theta, table := table_of(fit._source, fit._theta))
    groups = chain.memberships.argmax(1)
    constant = [
        column.name
        for column in table.numeric
        if any(np.ptp(column.filled[groups == g]) == 0 for g in np.unique(groups))
    ]
    bic = fit.bic + 2 * (sum(chain.parts.values()) - fit.loglik)
    return _Leader(cube, fit.G, bic, constant, any(own.valley > EVIDENCE for own in table.numeric))


def choose_shapes(
    pilots: Pilots, data: Observations, shapes: str | None, p: int, may_grow: bool
) -> dict[str, Choice]:
    """`shapes` is None unless it was given. The factor model has p columns.

    Nearly any real table gains from maps, but they bend groups that are really there. So they are
    taken where a few groups then suffice, or where a tied value would otherwise be a group.
    """
    most = max(len(data.classes) + 1, _MOST_GROUPS)
    G, choices = range(max(len(data.classes), 1), most + 1), {}
    leader = _leader(pilots.search(G=G, shapes=shapes or "normal"))
    if leader and shapes is None and p and (p <= _MANY_COLUMNS or leader.constant):
        free = _leader(pilots.search(G=G, shapes="free", tails="normal"))
        gain = free.bic - leader.bic if free else 0.0
        if (
            free
            and gain > EVIDENCE
            and (most > free.G or len(leader.constant) > len(free.constant))
        ):
            reason = f"pilot fits gain {gain:,.0f} in BIC over 'normal'"
            if leader.constant:
                reason += f", whose groups are single values of {quoted(leader.constant, 3)}"
            choices["shapes"], leader = Choice("free", reason), free
    # A pilot of all rows whose best fit lies well inside its grid leaves nothing to chase.
    near_edge = leader and (most == leader.G or leader.cube.sizes["obs"] < len(data.weights))
    if (
        may_grow
        and leader
        and near_edge
        and not (data.classes or leader.peaks)
        and not Queries(leader.cube).evidence().supported
    ):
        choices["grow"] = Choice(False, "pilot fits find no support for groups")
    return choices
