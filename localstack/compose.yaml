# NOT YET RUN: this file was written on a machine without a Docker engine. See docs/local-stack.md.
name: calve

x-polaris-database: &polaris-database
  POLARIS_PERSISTENCE_TYPE: relational-jdbc
  QUARKUS_DATASOURCE_JDBC_URL: jdbc:postgresql://postgres:5432/polaris
  QUARKUS_DATASOURCE_USERNAME: polaris
  QUARKUS_DATASOURCE_PASSWORD: polaris

services:
  redpanda:
    image: redpandadata/redpanda:v25.2.1
    command:
      - redpanda
      - start
      - --mode=dev-container
      - --smp=1
      - --memory=1G
      - --kafka-addr=internal://0.0.0.0:29092,external://0.0.0.0:9092
      - --advertise-kafka-addr=internal://redpanda:29092,external://127.0.0.1:9092
      - --set=redpanda.enable_metrics_reporter=false
    ports: ['127.0.0.1:9092:9092']
    healthcheck:
      test: [CMD, rpk, cluster, health, --exit-when-healthy]
      interval: 2s
      retries: 60

  minio:
    image: quay.io/minio/minio:RELEASE.2025-09-07T16-13-09Z
    command: server /data
    environment:
      MINIO_ROOT_USER: calve-local
      MINIO_ROOT_PASSWORD: calve-local-secret
      MINIO_UPDATE: 'off'
    ports: ['127.0.0.1:9000:9000']
    healthcheck:
      test: [CMD, curl, --fail, 'http://127.0.0.1:9000/minio/health/live']
      interval: 2s
      retries: 60

  postgres:
    image: postgres:17.5
    environment:
      POSTGRES_USER: polaris
      POSTGRES_PASSWORD: polaris
    healthcheck:
      # Over TCP, since the server that initialises the database listens on the socket only.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=polaris]
      interval: 2s
      retries: 60

  polaris-bootstrap:
    image: apache/polaris-admin-tool:1.7.0
    command: [bootstrap, --realm=POLARIS, '--credential=POLARIS,root,calve-local-root']
    environment: *polaris-database
    depends_on:
      postgres: { condition: service_healthy }

  polaris:
    image: apache/polaris:1.7.0
    environment:
      <<: *polaris-database
      QUARKUS_OTEL_SDK_DISABLED: 'true'
      AWS_REGION: us-east-1
      AWS_ACCESS_KEY_ID: calve-local
      AWS_SECRET_ACCESS_KEY: calve-local-secret
      AWS_EC2_METADATA_DISABLED: 'true'
    ports: ['127.0.0.1:8181:8181']
    depends_on:
      polaris-bootstrap: { condition: service_completed_successfully }
      minio: { condition: service_healthy }
    healthcheck:
      test: [CMD, curl, --fail, 'http://127.0.0.1:8182/q/health']
      interval: 2s
      retries: 60
