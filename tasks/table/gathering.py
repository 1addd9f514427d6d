"""Gathering the cells of rows into lists, one for each group of rows."""

import numpy as np
import polars as pl
import pyarrow as pa

from fuzzyrules.kernels.arrays import Codes


def gathered(cells: pl.Series, groups: Codes, size: int) -> pl.Series:
    """List each group's distinct cells in order. There are `size` groups, and -1 means none.

    >>> gathered(pl.Series([7, None, 5, 7, 9]), np.array([0, 1, 0, 0, -1]), 2).to_list()
    [[5, 7], []]
    """
    lines = pl.DataFrame({"group": groups, "cell": cells}).filter(pl.col("group") >= 0)
    if cells.dtype == pl.List:
        lines = lines.explode("cell", empty_as_null=False)
    is_new = pl.any_horizontal(pl.all().ne_missing(pl.all().shift()))
    lines = lines.drop_nulls().sort("group", "cell").filter(is_new).rechunk()
    offsets = np.append(0, np.bincount(lines["group"].to_numpy(), minlength=size).cumsum())
    return pl.Series(pa.LargeListArray.from_arrays(offsets, lines["cell"].to_arrow()))
