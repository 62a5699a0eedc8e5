# The team set-up: see docs/team.md. tests/system/test_team.py runs these commands and settings.

x-somnops: &somnops
  build:
    context: ..
    dockerfile: infra/Dockerfile
    args:
      SOMNOPS_UID: ${SOMNOPS_UID:-1000}
      TORCH_INDEX_URL: ${TORCH_INDEX_URL:-}
  init: true
  restart: unless-stopped
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-workspace: &workspace
  working_dir: /workspace
  volumes:
    - type: bind
      source: ${SOMNOPS_WORKSPACE:?set it in infra/.env}
      target: /workspace

x-patience: &patience
  interval: 10s
  timeout: 10s
  retries: 6
  start_period: 2m

x-no-telemetry: &no-telemetry
  DO_NOT_TRACK: "true"
  DVC_NO_ANALYTICS: "1"
  GX_ANALYTICS_ENABLED: "false"
  MLFLOW_DISABLE_TELEMETRY: "true"
  PREFECT_SERVER_ANALYTICS_ENABLED: "false"

x-storage-client: &storage-client
  AWS_ENDPOINT_URL: http://storage:7070
  AWS_ACCESS_KEY_ID: ${S3_ACCESS_KEY:?set it in infra/.env}
  AWS_SECRET_ACCESS_KEY: ${S3_SECRET_KEY:?set it in infra/.env}
  AWS_DEFAULT_REGION: us-east-1
  AWS_EC2_METADATA_DISABLED: "true"

x-mlflow-client: &mlflow-client
  MLFLOW_TRACKING_URI: http://mlflow:5000
  # Artifacts pass through MLflow, as they must for clients that cannot find the host `storage`.
  MLFLOW_ENABLE_PROXY_MULTIPART_DOWNLOAD: "false"
  MLFLOW_ENABLE_PROXY_MULTIPART_UPLOAD: "false"

services:
  postgres:
    image: postgres:15.14-bookworm
    restart: unless-stopped
    environment:
      POSTGRES_USER: somnops
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
      POSTGRES_DB: mlflow
    volumes:
      - postgres:/var/lib/postgresql/data
      - ./databases.sql:/docker-entrypoint-initdb.d/databases.sql:ro
    healthcheck:
      <<: *patience
      # Over TCP: the socket already answers while the databases are being made.
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, somnops, --dbname, mlflow]

  storage:
    image: versity/versitygw:v1.8.0
    restart: unless-stopped
    command: [--port, ":7070", --health, /health, posix, /data]
    environment:
      ROOT_ACCESS_KEY: ${S3_ACCESS_KEY:?set it in infra/.env}
      ROOT_SECRET_KEY: ${S3_SECRET_KEY:?set it in infra/.env}
    volumes: ["storage:/data"]
    ports: ["${BIND_ADDRESS:-127.0.0.1}:7070:7070"]
    healthcheck:
      <<: *patience
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:7070/health"]

  buckets:
    <<: *somnops
    restart: "no"
    command: [python, buckets.py]
    volumes: ["./buckets.py:/home/somnops/buckets.py:ro"]
    environment: *storage-client
    depends_on:
      storage: {condition: service_healthy}

  mlflow:
    <<: *somnops
    command: [mlflow, server, --host, 0.0.0.0, --port, "5000", --workers, "1"]
    environment:
      <<: [*no-telemetry, *storage-client]
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg2://somnops@postgres:5432/mlflow
      MLFLOW_ARTIFACTS_DESTINATION: s3://mlflow
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,localhost:*,127.0.0.1:*,${PUBLIC_HOST:-localhost}:5000
      MLFLOW_SERVER_CORS_ALLOWED_ORIGINS: http://${PUBLIC_HOST:-localhost}:5000
      # Its job runners take gigabytes, and nothing here uses them.
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["${BIND_ADDRESS:-127.0.0.1}:5000:5000"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import requests; requests.get('http://127.0.0.1:5000/health').raise_for_status()"]
    depends_on:
      postgres: {condition: service_healthy}
      buckets: {condition: service_completed_successfully}

  prefect:
    <<: *somnops
    command: [prefect, server, start, --host, 0.0.0.0, --port, "4200"]
    environment:
      <<: *no-telemetry
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_DATABASE_CONNECTION_URL: postgresql+asyncpg://somnops@postgres:5432/prefect
      PREFECT_SERVER_API_AUTH_STRING: somnops:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_SERVER_UI_API_URL: /api
    ports: ["${BIND_ADDRESS:-127.0.0.1}:4200:4200"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import requests; requests.get('http://127.0.0.1:4200/api/health').raise_for_status()"]
    depends_on:
      postgres: {condition: service_healthy}

  worker:
    <<: [*somnops, *workspace]
    command: [prefect, worker, start, --pool, somnops, --type, process, --with-healthcheck]
    environment:
      <<: [*no-telemetry, *mlflow-client, *storage-client]
      PREFECT_API_URL: http://prefect:4200/api
      PREFECT_API_AUTH_STRING: somnops:${PREFECT_PASSWORD:?set it in infra/.env}
      PREFECT_WORKER_WEBSERVER_HOST: 127.0.0.1
      PREFECT_WORKER_WEBSERVER_PORT: "8080"
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import requests; requests.get('http://127.0.0.1:8080/health').raise_for_status()"]
    depends_on:
      mlflow: {condition: service_healthy}
      prefect: {condition: service_healthy}

  server:
    <<: [*somnops, *workspace]
    command: [somnops, serve, "${SOMNOPS_STUDY:?set it in infra/.env}", --host, 0.0.0.0, --port, "8000"]
    environment:
      <<: [*no-telemetry, *mlflow-client]
      SOMNOPS_TOKEN: ${SOMNOPS_TOKEN:?set it in infra/.env}
    ports: ["${BIND_ADDRESS:-127.0.0.1}:8000:8000"]
    healthcheck:
      <<: *patience
      test: [CMD, python, -c, "import requests; requests.get('http://127.0.0.1:8000/health').raise_for_status()"]
    depends_on:
      mlflow: {condition: service_healthy}

volumes:
  postgres:
  storage:
