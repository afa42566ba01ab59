"""The commands and environments of the Compose file and the manifests, run over TLS."""

import http.client
import json
import socket
import ssl
from contextlib import closing

import pytest
from xarray.testing import assert_identical

import cwfa_dask as cwfa
from tests.deploy.processes import SEARCH, Cluster, listening_hosts, run
from tests.deploy.recipes import DEPLOY, kubernetes_containers
from tests.support import PATIENCE

# For what is Dask's or our client's doing, and the same under every recipe.
one_recipe = pytest.mark.parametrize("recipe_cluster", ["compose"], indirect=True)


def test_search_gives_the_local_cube(recipe_cluster, table, local_cube, tmp_path):
    cluster, cube = recipe_cluster, tmp_path / "cube.nc"
    cluster.client("search", table, *SEARCH, "--scheduler", cluster.address, "-o", cube)
    assert_identical(cwfa.load(cube), local_cube)


def test_detached_job_gives_the_local_cube(recipe_cluster, table, local_cube, tmp_path):
    cluster, store, cube = recipe_cluster, tmp_path / "store", tmp_path / "cube.nc"
    cluster.client("submit", table, *SEARCH, "--scheduler", cluster.address, "--store", store)
    cluster.client("wait", store)
    cluster.client("fetch", store, "-o", cube)
    assert_identical(cwfa.load(cube), local_cube)


def test_nothing_listens_beyond_the_given_address(recipe_cluster):
    for pid in recipe_cluster.pids:
        assert listening_hosts(pid) == {"127.0.0.1"}


def test_scheduler_itself_demands_a_certificate(recipe_cluster, certs):
    # Dask's client gives up before it dials, which says nothing of the scheduler.
    context = ssl.create_default_context(cafile=certs / "ca.pem")
    context.check_hostname = False
    with (
        socket.create_connection(("127.0.0.1", recipe_cluster.ports[8786]), PATIENCE) as plain,
        context.wrap_socket(plain) as connection,
        pytest.raises(ssl.SSLError, match="CERTIFICATE_REQUIRED"),
    ):
        connection.recv(1)


def assert_refused_plainly(done):
    assert "Cannot reach the scheduler" in done.stderr
    assert "certificate" in done.stderr
    assert "Traceback" not in done.stderr
    assert not done.stdout


@one_recipe
@pytest.mark.parametrize("protocol", ["tls", "tcp"])
def test_client_without_a_certificate_is_refused(recipe_cluster, table, protocol):
    address = recipe_cluster.address.replace("tls", protocol)
    assert_refused_plainly(run("cwfa", "search", table, *SEARCH, "--scheduler", address, expect=1))


@one_recipe
def test_client_of_another_authority_is_refused(recipe_cluster, table, tmp_path):
    run(DEPLOY / "make-certs", tmp_path)
    foreign = {
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT": str(tmp_path / "client.pem"),
        "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY": str(tmp_path / "client.key"),
    }
    search = ["search", table, *SEARCH, "--scheduler", recipe_cluster.address]
    assert_refused_plainly(recipe_cluster.client(*search, env=foreign, expect=1))


def test_autoscaling_opens_the_operators_api_and_no_other_page(certs, tmp_path):
    def ask(method, path, body=None):
        port = cluster.ports[8787]
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
            connection.request(method, path, body)
            response = connection.getresponse()
            return json.load(response) if response.status == 200 else response.status

    with Cluster(kubernetes_containers(autoscaling=True), certs, tmp_path) as cluster:
        cluster.start("scheduler")
        cluster.start("worker")
        assert ask("GET", "/api/v1/adaptive_target") == {"workers": 0}
        assert ask("GET", "/info/main/logs.html") == ask("GET", "/json/identity.json") == 404
        retired = ask("POST", "/api/v1/retire_workers", '{"n": 1}')
        assert [worker["name"] for worker in retired.values()] == ["cwfa-default-worker-0"]
