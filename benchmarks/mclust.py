"""R's mclust and flexmix on (X, y). Times are the processor's, without starting R."""

import os
import shutil
import subprocess
import tempfile

import numpy as np

from benchmarks.common import NotRun
from cwfa_dask.support.arrays import Array

_PREAMBLE = """
a <- commandArgs(TRUE)
if (!suppressMessages(require(a[3], character.only = TRUE))) quit(status = 3)
set.seed(1)
d <- matrix(readBin(a[1], "double", file.size(a[1]) / 8), ncol = as.integer(a[2]), byrow = TRUE)
seconds <- function(work) sum(system.time(work)[1:2])
"""


def _output(code: str, X: Array, y: Array, package: str = "mclust") -> str:
    if not shutil.which("Rscript"):
        raise NotRun("R is absent")
    with tempfile.NamedTemporaryFile() as file:
        np.column_stack([X, y]).tofile(file.name)
        done = subprocess.run(
            ["Rscript", "-e", _PREAMBLE + code, file.name, str(X.shape[1] + 1), package],
            capture_output=True,
            text=True,
            check=False,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
        )
    if done.returncode == 3:
        raise NotRun(f"R's {package} is absent")
    done.check_returncode()
    return done.stdout


def _run(code: str, X: Array, y: Array) -> list[float]:
    return [float(word) for word in _output(code, X, y).split()]


def blas() -> str:
    """The library that R has loaded, with its folder, which tells the kinds apart."""
    path = _output('cat(extSoftVersion()[["BLAS"]])', np.ones((1, 1)), np.ones(1))
    return "/".join(path.split("/")[-2:])


def iteration(X: Array, y: Array, G: int) -> float:
    code = f"""
    z <- unmap(sample({G}, nrow(d), TRUE))
    run <- function(k) seconds(meVVV(d, z, control = emControl(tol = 0, itmax = k), warn = FALSE))
    cat((run(5) - run(1)) / 4)
    """
    return _run(code, X, y)[0]


def whole_call(X: Array, y: Array, low: int, high: int) -> list[float]:
    """The seconds that `Mclust` takes, and its winner's log-likelihood and BIC."""
    code = f"cat(seconds(m <- Mclust(d, G = {low}:{high}, verbose = FALSE)), m$loglik, m$bic)"
    return _run("options(digits = 12)\n" + code, X, y)


def labels(X: Array, y: Array, low: int, high: int) -> list[float]:
    """The groups of `Mclust`'s winner. Its loops get a limit: without one, brca takes minutes."""
    call = f"Mclust(d, G = {low}:{high}, control = emControl(itmax = c(1000, 50)), verbose = FALSE)"
    return _run(f"cat({call}$classification)", X, y)


def flexmix(X: Array, y: Array, model: str, G: int) -> list[float]:
    """The seconds that ten starts take at flexmix's own settings, and the best log-likelihood."""
    call = f"stepFlexmix({model}, data = as.data.frame(d), k = {G}, nrep = 10, verbose = FALSE)"
    code = f"options(digits = 12)\ncat(seconds(m <- {call}), m@logLik)"
    return [float(word) for word in _output(code, X, y, "flexmix").split()]


def bootstrap_test(X: Array, y: Array, model: str, n_boot: int) -> float:
    """The seconds that `mclustBootstrapLRT` takes for two groups against one."""
    call = f'mclustBootstrapLRT(d, "{model}", nboot = {n_boot}, maxG = 1, verbose = FALSE)'
    return _run(f"cat(seconds({call}))", X, y)[0]
