"""Subjects: all the rows of one share a group, and are independent given that group."""

import math

from cwfa_dask.kernels.layout import SCALARS, SIZE
from cwfa_dask.kernels.runtime.jit import inner
from cwfa_dask.kernels.table import COPIES, FIRST
from cwfa_dask.support.arrays import Array


@inner
def pool_subjects(subjects: Array, params: Array, logs: Array) -> None:
    """From each row's ln π_g f_g, give its subject's to the subject's first row."""
    for g in range(params.shape[0]):
        prior, total = math.log(params[g, SCALARS, SIZE]), 0.0
        for i in range(subjects.shape[1] - 1, -1, -1):
            total += subjects[COPIES, i] * (logs[g, i] - prior)
            logs[g, i] = total + prior
            total *= 1.0 - subjects[FIRST, i]


@inner
def follow_first_rows(subjects: Array, logs: Array) -> None:
    for g in range(logs.shape[0]):
        value = 0.0
        for i in range(subjects.shape[1]):
            value = logs[g, i] = logs[g, i] if subjects[FIRST, i] else value
