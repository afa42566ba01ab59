"""The enumeration and the tests as tables of text, each with its caption."""

import pandas as pd

from cwfa_dask.cube.summary import p_text


def ratio_table(tests: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """From `likelihood_ratio_test`."""
    caption = (
        f"Bootstrap likelihood-ratio tests under the model {tests.attrs['model']} with "
        f"q={tests.attrs['q']}. Read from the top, and stop at the first large p-value. "
        "The test assumes the model's shapes, so one skewed population can fail it too."
    )
    columns = {
        "groups": [f"{G} against {G - 1}" for G in tests.index],
        "statistic": tests.statistic.map("{:.2f}".format),
        "p-value": tests.p_value.map(p_text),
        "replicates": [tests.attrs["replicates"][G] for G in tests.index],
    }
    return caption, pd.DataFrame(columns)
