"""The Compose file and the manifests, against the schemas that their projects publish."""

import sys
from functools import cache
from importlib.metadata import distribution

import jsonschema
import kubernetes_validate
import pytest
import yaml

from tests.deploy.processes import run
from tests.deploy.recipes import DEPLOY, RECIPES, compose, manifest, manifests

CRDS = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds"
KUBERNETES = "1.30"


def closed(schema):
    """The schema without its tolerance of unknown keys."""
    schema = dict(schema)
    if "properties" in schema:
        schema["properties"] = {key: closed(part) for key, part in schema["properties"].items()}
        schema.setdefault("additionalProperties", False)
    if "items" in schema:
        schema["items"] = closed(schema["items"])
    if schema.get("format") == "int-or-string":
        schema["type"] = ["integer", "string"]
    return schema


@cache
def operator_schema(kind, api_version):
    path = distribution("dask-kubernetes").locate_file(f"{CRDS}/{kind.lower()}.yaml")
    definition = yaml.safe_load(path.read_text())["spec"]
    versions = {f"{definition['group']}/{v['name']}": v for v in definition["versions"]}
    schema = closed(versions[api_version]["schema"]["openAPIV3Schema"])
    schema["properties"] |= {"apiVersion": True, "kind": True, "metadata": True}
    return schema


def validate(resource):
    if resource["kind"].startswith("Dask"):
        schema = operator_schema(resource["kind"], resource["apiVersion"])
        jsonschema.Draft4Validator(schema).validate(resource)
        # A CRD leaves metadata to Kubernetes, where it is the same for every kind.
        resource = {"apiVersion": "v1", "kind": "ConfigMap", "metadata": resource["metadata"]}
    kubernetes_validate.validate(resource, KUBERNETES, strict=True)


def check_compose(path, expect):
    checker = [sys.executable, "-m", "check_jsonschema", "--builtin-schema", "vendor.compose-spec"]
    return run(*checker, path, expect=expect)


@pytest.mark.parametrize("resource", manifests(), ids=lambda m: m["kind"])
def test_manifest_fits_its_schema(resource):
    validate(resource)


@pytest.mark.parametrize(
    ("kind", "key"),
    [
        ("DaskCluster", "replicas"),
        ("DaskCluster", "labels"),
        ("DaskCluster", "imagePullPolicy"),
        ("DaskCluster", "readOnly"),
        ("DaskCluster", "targetPort"),
        ("DaskAutoscaler", "maximum"),
        ("Pod", "runAsNonRoot"),
        ("PersistentVolumeClaim", "accessModes"),
    ],
)
def test_misspelt_key_in_a_manifest_fails(kind, key):
    misspelt = yaml.safe_load(yaml.safe_dump(manifest(kind)).replace(f"{key}:", f"{key}x:"))
    with pytest.raises(jsonschema.ValidationError):
        validate(misspelt)


def test_compose_file_fits_its_schema():
    check_compose(DEPLOY / "compose.yaml", expect=0)


def test_misspelt_key_in_the_compose_file_fails(tmp_path):
    path = tmp_path / "compose.yaml"
    path.write_text((DEPLOY / "compose.yaml").read_text().replace("replicas:", "replica:"))
    assert "'replica'" in check_compose(path, expect=1).stdout


def test_nothing_is_published_beyond_loopback():
    ports = [
        port for service in compose()["services"].values() for port in service.get("ports", [])
    ]
    assert ports == ["127.0.0.1:8786:8786"]
    assert manifest("DaskCluster")["spec"]["scheduler"]["service"]["type"] == "ClusterIP"


@pytest.mark.parametrize("recipe", RECIPES)
def test_only_the_schedulers_tls_port_names_every_interface(recipe):
    # The runs cannot show this, since they put loopback in the place of 0.0.0.0.
    scheduler, worker = (" ".join(RECIPES[recipe]()[r].command) for r in ("scheduler", "worker"))
    for command in (scheduler, worker):
        assert "--dashboard-address 127.0.0.1:" in command.replace("=", " ")
    assert "0.0.0.0" not in worker


@pytest.mark.parametrize("recipe", RECIPES)
def test_each_container_requires_tls_and_holds_only_its_own_key(recipe):
    for role, container in RECIPES[recipe]().items():
        assert container.environment["DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION"] == "True"
        assert set(container.secrets.values()) == {"ca.pem", f"{role}.pem", f"{role}.key"}


@pytest.mark.parametrize("recipe", RECIPES)
def test_client_and_workers_see_the_store_at_one_path(recipe):
    containers = RECIPES[recipe]()
    assert containers["client"].store == containers["worker"].store == "/store"
