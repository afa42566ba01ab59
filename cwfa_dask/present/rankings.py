"""A ranking of cells as a table of text."""

import pandas as pd


def ranking_table(ranking: pd.DataFrame) -> pd.DataFrame:
    """A ranking as text, with its flags as one column of notes."""
    criterion = ranking.columns[3]
    notes = [
        ", ".join(["Heywood"] * row.heywood + ["not converged"] * (row.status == "max_iter"))
        for row in ranking.itertuples()
    ]
    columns = {
        "rank": ranking.index,
        **{name: ranking[name] for name in ("model", "G", "q")},
        criterion.upper(): ranking[criterion].map("{:.1f}".format),
        "gap": ranking.gap.map("{:.1f}".format)
        + ranking.within_1pct.map({True: " *", False: "  "}),
        "loglik": ranking.loglik.map("{:.2f}".format),
        "parameters": ranking.n_params,
        "reached": ranking.n_reached,
    }
    return pd.DataFrame(columns | ({"notes": notes} if any(notes) else {}))
