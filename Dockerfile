# docker build -t labrador .                          for the CPU
# docker build -t labrador --build-arg FLAVOUR=gpu .  for training on a GPU, from a V100 to an H200
# docker run --gpus all labrador train ...            without --gpus, it sees no GPU
ARG BASE_IMAGE=debian:12.11-slim

# hadolint ignore=DL3006
FROM ${BASE_IMAGE}
ARG FLAVOUR=cpu
ARG TORCH_INDEX=""
COPY . /source
RUN sh /source/container/install.sh /source "${FLAVOUR}" && rm -rf /source
ENTRYPOINT ["labrador"]
