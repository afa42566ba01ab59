"""The containers that the files under deploy/ describe, and their translation to this host."""

import re
import shlex
from dataclasses import dataclass
from pathlib import Path

import yaml

DEPLOY = Path(__file__).parents[2] / "deploy"


def compose():
    """The Compose file, with every variable at its default."""
    text = (DEPLOY / "compose.yaml").read_text()
    return yaml.safe_load(re.sub(r"\$\{\w+:-([^}]*)\}", r"\1", text))


def manifests(pattern="**/*.yaml"):
    paths = sorted((DEPLOY / "kubernetes").glob(pattern))
    return [manifest for path in paths for manifest in yaml.safe_load_all(path.read_text())]


def manifest(kind):
    (found,) = (each for each in manifests() if each["kind"] == kind)
    return found


@dataclass
class Container:
    command: list[str]
    environment: dict[str, str]
    secrets: dict[str, str]  # by path in the container, the name of a file from make-certs
    store: str | None  # where the shared volume is mounted

    def on_this_host(self, certs, ports):
        """The command and environment, with only addresses and paths changed."""

        def translate(text):
            if text in self.secrets:
                return str(certs / self.secrets[text])
            text = re.sub(r"0\.0\.0\.0|(?<=tls://)[\w-]+", "127.0.0.1", text)
            text = re.sub(r"^eth0$", "lo", text)
            return re.sub(r"\b878[67]\b", lambda port: str(ports[int(port[0])]), text)

        environment = {name: translate(value) for name, value in self.environment.items()}
        environment.pop("NUMBA_CACHE_DIR", None)  # the suite's own cache is warm
        return [translate(word) for word in self.command], environment


def compose_containers():
    file, containers = compose(), {}
    for role, service in file["services"].items():
        volumes = dict(volume.split(":") for volume in service.get("volumes", []))
        containers[role] = Container(
            service.get("entrypoint") or shlex.split(service["command"]),
            service["environment"],
            {
                f"/run/secrets/{name}": file["secrets"][name]["file"].removeprefix("certs/")
                for name in service["secrets"]
            },
            volumes.get("store"),
        )
    return containers


def _value(variable):
    if variable.get("valueFrom") == {"fieldRef": {"fieldPath": "status.podIP"}}:
        return "127.0.0.1"
    return variable["value"]


def _pod_container(pod, config_maps, from_operator):
    (container,) = pod["containers"]
    environment = {}
    for source in (each["configMapRef"] for each in container["envFrom"]):
        if source["name"] in config_maps or not source.get("optional"):
            environment |= config_maps[source["name"]]
    environment |= from_operator | {e["name"]: _value(e) for e in container.get("env", [])}
    command = [
        re.sub(r"\$\((\w+)\)", lambda name: environment[name[1]], word)
        for word in container["command"] + container.get("args", [])
    ]
    volumes = {volume["name"]: volume for volume in pod["volumes"]}
    claim = {"claimName": manifest("PersistentVolumeClaim")["metadata"]["name"]}
    secrets, store = {}, None
    for mount in container["volumeMounts"]:
        volume = volumes[mount["name"]]
        for item in volume.get("secret", {}).get("items", []):
            secrets[f"{mount['mountPath']}/{item['path']}"] = item["key"]
        if volume.get("persistentVolumeClaim") == claim:
            store = mount["mountPath"]
    return Container(command, environment, secrets, store)


def kubernetes_containers(autoscaling=False):
    applied = manifests("**/*.yaml" if autoscaling else "*.yaml")
    maps = {m["metadata"]["name"]: m["data"] for m in applied if m["kind"] == "ConfigMap"}
    cluster = manifest("DaskCluster")["spec"]
    # What the operator adds to a worker, unless the manifest sets it.
    for_worker = {
        "DASK_WORKER_NAME": "cwfa-default-worker-0",
        "DASK_SCHEDULER_ADDRESS": "tcp://127.0.0.1:8786",
    }
    client = _pod_container(manifest("Pod")["spec"], maps, {})
    client.command = ["cwfa"]  # as given to `kubectl exec`
    return {
        "scheduler": _pod_container(cluster["scheduler"]["spec"], maps, {}),
        "worker": _pod_container(cluster["worker"]["spec"], maps, for_worker),
        "client": client,
    }


RECIPES = {"compose": compose_containers, "kubernetes": kubernetes_containers}
