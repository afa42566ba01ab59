# From the root of the checkout: docker build -f deploy/Dockerfile -t cwfa-dask .
# Dask sends functions as bytecode, so clients outside the image need this version of Python.
# Choose another with --build-arg PYTHON_VERSION. For Dask's dashboard, add `dashboard` to the extras.
ARG PYTHON_VERSION=3.11
FROM python:${PYTHON_VERSION}-slim

COPY pyproject.toml README.md /src/
COPY cwfa_dask /src/cwfa_dask
RUN python -m pip install --no-cache-dir '/src[s3]' && rm -r /src

# Open to any user, since Compose runs the containers as the owner of the keys on the host.
RUN useradd --uid 1000 --create-home cwfa && install -d -m 1777 /cache /store /data

# Kernels are compiled for the CPU that runs them, so they cannot be built into the image.
# Mount a volume at /cache to keep them.
ENV NUMBA_CACHE_DIR=/cache
# A number, so that Kubernetes can verify runAsNonRoot.
USER 1000
WORKDIR /data

# Whoever reaches a scheduler can run code, so none starts unless asked for.
CMD ["cwfa", "--help"]
