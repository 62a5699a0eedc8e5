# One image for MLflow, Prefect, the worker and the server, so that their versions agree.
FROM python:3.11.14-slim-bookworm

# DVC needs git, and LightGBM needs OpenMP.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends git libgomp1 \
    && rm -rf /var/lib/apt/lists/*

ENV PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 PYTHONUNBUFFERED=1
WORKDIR /source
COPY constraints.txt .

# The default build of PyTorch for Linux brings several GB of CUDA. An index of CPU builds spares them.
ARG TORCH_INDEX_URL=""
RUN pip install --constraint constraints.txt --no-deps \
    ${TORCH_INDEX_URL:+--index-url "$TORCH_INDEX_URL"} torch

COPY . .
RUN pip install --constraint constraints.txt ".[team]"

# The owner of the mounted workspace: git refuses a repository that belongs to somebody else.
ARG SOMNOPS_UID=1000
RUN useradd --create-home --uid "$SOMNOPS_UID" somnops
USER somnops
WORKDIR /home/somnops

# Prefect would copy its UI into its own package, where this user cannot write.
ENV PREFECT_UI_STATIC_DIRECTORY=/home/somnops/prefect-ui
CMD ["somnops", "--help"]
