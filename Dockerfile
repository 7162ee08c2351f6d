# docker build -t labrador .                          for the CPU
# docker build -t labrador --build-arg FLAVOUR=gpu .  for training on a V100 or a later GPU
ARG BASE_IMAGE=debian:12.11-slim

# hadolint ignore=DL3006
FROM ${BASE_IMAGE}
ARG FLAVOUR=cpu
ARG TORCH_INDEX=""
COPY . /source
RUN sh /source/container/install.sh /source "${FLAVOUR}" && rm -rf /source
ENTRYPOINT ["labrador"]
