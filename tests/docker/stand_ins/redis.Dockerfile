# Debian's Redis, in place of the official image, which cannot be pulled.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends redis-server \
    && apt-get clean \
    && rm -r /var/lib/apt/lists/*
USER redis
