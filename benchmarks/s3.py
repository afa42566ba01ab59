"""An S3 service on loopback, from moto, that lists its requests and can be made to fail."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest.mock import patch

import fsspec
import s3fs
from moto.server import create_backend_app
from werkzeug.serving import make_server


class Service:
    def __init__(self) -> None:
        self.down = False  # whether every request gets a 503
        self.requests: list[tuple[str, str]] = []  # their methods and paths
        self._moto = create_backend_app("s3")

    def __call__(self, request: dict[str, Any], respond: Any) -> Any:
        self.requests.append((request["REQUEST_METHOD"], request["PATH_INFO"]))
        if not self.down:
            return self._moto(request, respond)
        request["wsgi.input"].read(int(request.get("CONTENT_LENGTH") or 0))
        respond("503 Service Unavailable", [("Content-Type", "application/xml")])
        return [b"<Error><Code>ServiceUnavailable</Code><Message>Try later</Message></Error>"]

    @property
    def files(self) -> Any:
        return s3fs.S3FileSystem(use_listings_cache=False)


@contextmanager
def serving(bucket: str) -> Iterator[Service]:
    """Meanwhile this process and its children know only this endpoint, and dummy keys."""
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    service = Service()
    server = make_server("127.0.0.1", 0, service, threaded=True)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    endpoint = f"http://127.0.0.1:{server.port}"
    settings = {k: v for k, v in os.environ.items() if not k.startswith(("AWS_", "FSSPEC_"))} | {
        "AWS_ENDPOINT_URL": endpoint,
        "FSSPEC_S3_ENDPOINT_URL": endpoint,
        "AWS_ACCESS_KEY_ID": "dummy",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": os.devnull,
        "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
        "BOTO_CONFIG": os.devnull,
        "AWS_MAX_ATTEMPTS": "1",  # so that the client library does not ride out the faults
    }
    with (
        patch.dict(os.environ, settings, clear=True),
        patch.dict(fsspec.config.conf, {"s3": {"endpoint_url": endpoint}}),
    ):
        s3fs.S3FileSystem.clear_instance_cache()
        try:
            service.files.mkdir(bucket)
            yield service
            service.down = False
            service.files.rm(bucket, recursive=True)  # moto's state outlives its server
        finally:
            s3fs.S3FileSystem.clear_instance_cache()
            server.shutdown()
