"""Annotations for the arrays that kernels take. Their compiled types follow from these."""

from typing import Annotated

from cwfa_dask.support.arrays import Array

Line = Annotated[Array, 1, "float64"]
Plane = Annotated[Array, 2, "float64"]
Planes = Annotated[Array, 3, "float64"]
Integers = Annotated[Array, 1, "int64"]
Indices = Annotated[Array, 1, "int32"]
Groups = Annotated[Array, 2, "int32"]  # a number for each row, in blocks
Flag = Annotated[Array, 1, "uint8"]
