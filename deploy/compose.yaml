# A cluster on one Docker host. See docs/deployment.md.
#
#   CWFA_USER        the containers' user, who must own the keys (1000:1000)
#   CWFA_DATA        the client's working folder (deploy/data); make it first, or it will be root's
#   CWFA_WORKERS     workers (2)
#   CWFA_CORES       cores, and so threads, of each (2)
#   CWFA_MEMORY_GIB  memory of each, in whole GiB (4)
#
# The one published port, tls://127.0.0.1:8786, serves `cwfa search` from the host. Submit jobs from
# the `client` service, which sees /store as the workers do.
name: cwfa

x-service: &service
  image: cwfa-dask
  pull_policy: never
  # Keys on the host are readable only by their owner.
  user: ${CWFA_USER:-1000:1000}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-environment: &environment
  HOME: /tmp
  DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
  DASK_DISTRIBUTED__COMM__TLS__CA_FILE: /run/secrets/ca.pem

services:
  scheduler:
    <<: *service
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: >-
      dask scheduler --protocol tls --host 0.0.0.0 --port 8786
      --dashboard-address 127.0.0.1:8787
    environment:
      <<: *environment
      DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: /run/secrets/scheduler.pem
      DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__KEY: /run/secrets/scheduler.key
    secrets: [ca.pem, scheduler.pem, scheduler.key]
    ports: ["127.0.0.1:8786:8786"]
    restart: unless-stopped

  worker:
    <<: *service
    command: >-
      dask worker tls://scheduler:8786 --interface eth0
      --nthreads ${CWFA_CORES:-2} --memory-limit ${CWFA_MEMORY_GIB:-4}GiB
      --no-dashboard --dashboard-address 127.0.0.1:0
    environment:
      <<: *environment
      DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: /run/secrets/worker.pem
      DASK_DISTRIBUTED__COMM__TLS__WORKER__KEY: /run/secrets/worker.key
      # The worker that drives a job is also a client.
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /run/secrets/worker.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /run/secrets/worker.key
    secrets: [ca.pem, worker.pem, worker.key]
    volumes: ["store:/store", "cache:/cache"]
    depends_on: [scheduler]
    restart: unless-stopped
    deploy:
      replicas: ${CWFA_WORKERS:-2}
      resources:
        limits:
          cpus: ${CWFA_CORES:-2}
          memory: ${CWFA_MEMORY_GIB:-4}g

  client:
    <<: *service
    # Left out of `up`, and started by `run`.
    profiles: [client]
    entrypoint: [cwfa]
    command: [--help]
    environment:
      <<: *environment
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: /run/secrets/client.pem
      DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY: /run/secrets/client.key
    secrets: [ca.pem, client.pem, client.key]
    volumes: ["store:/store", "cache:/cache", "${CWFA_DATA:-./data}:/data"]

volumes:
  store:
  cache:

secrets:
  ca.pem: {file: certs/ca.pem}
  scheduler.pem: {file: certs/scheduler.pem}
  scheduler.key: {file: certs/scheduler.key}
  worker.pem: {file: certs/worker.pem}
  worker.key: {file: certs/worker.key}
  client.pem: {file: certs/client.pem}
  client.key: {file: certs/client.key}
