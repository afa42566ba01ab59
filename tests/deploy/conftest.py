import os
import shutil

import pytest

import cwfa_dask as cwfa
from tests.deploy.processes import SEARCH, Cluster, run
from tests.deploy.recipes import DEPLOY, RECIPES


@pytest.fixture(scope="session")
def certs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls") / "the certs"  # a space, which scripts must quote
    run(DEPLOY / "make-certs", folder)
    return folder


@pytest.fixture(scope="session")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("table") / "example1.csv"
    run("cwfa", "example", "example1", "-o", path)
    return path


@pytest.fixture(scope="session")
def local_cube(table):
    path = table.with_name("local.nc")
    run("cwfa", "search", table, *SEARCH, "-o", path)
    return cwfa.load(path)


@pytest.fixture(scope="module", params=RECIPES)
def recipe_cluster(request, certs, tmp_path_factory):
    containers = RECIPES[request.param]()
    with Cluster(containers, certs, tmp_path_factory.mktemp(request.param)) as cluster:
        cluster.start("scheduler")
        cluster.start("worker")
        yield cluster


@pytest.fixture(scope="session")
def slurm():
    # Only when asked: a SLURM that merely happens to be within reach may be a site's real one.
    if os.environ.get("CWFA_REQUIRE_SLURM") != "1":
        pytest.skip("no SLURM for tests: run under .ci/slurm, which starts one")
    if not shutil.which("sbatch"):
        pytest.fail("CWFA_REQUIRE_SLURM=1, but sbatch is not installed")
    run("sinfo")
