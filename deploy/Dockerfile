# One image for the service and for its workers. From the root of the repository:
#   docker build -f deploy/Dockerfile -t REGISTRY/transect:TAG .
# --build-arg BASE=... takes any image whose `python` is 3.11 or later and has venv.
ARG BASE=python:3.12-slim
FROM $BASE AS build
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY kernels kernels
COPY analysis analysis
COPY sweeps sweeps
COPY deploy deploy
COPY cli cli
COPY studies studies
RUN python -m venv /opt/transect \
    && /opt/transect/bin/pip install --no-cache-dir --constraint constraints.txt ".[s3]"

FROM $BASE
RUN useradd --uid 1000 --user-group --no-create-home --home-dir /tmp transect
COPY --from=build /opt/transect /opt/transect
ENV PATH=/opt/transect/bin:$PATH HOME=/tmp
USER 1000:1000
CMD ["transect", "--help"]
