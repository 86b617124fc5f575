# The image that sandboxes run. Foundry builds it, and writes the rest of its context: see recipe.py.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS system
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        bash ca-certificates chromium coreutils curl fonts-dejavu-core gh git git-lfs gzip jq less \
        libatomic1 make neovim openssh-client procps python3 python3-venv ripgrep sudo tar unzip \
        xz-utils \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*

# A stage of its own, so that the image keeps no trace of the builder's registries and certificates.
FROM system AS downloads
ARG NPM_CONFIG_REGISTRY
ARG PIP_INDEX_URL
COPY downloads/ /downloads/
RUN bash /downloads/download.bash

FROM system
COPY --from=downloads /opt/node/ /usr/local/
COPY --from=downloads /sandbox/tools/ /sandbox/tools/
COPY configure.bash /tmp/
RUN bash /tmp/configure.bash && rm /tmp/configure.bash

ARG SANDBOX_AGENT_BINARY
COPY built/ /opt/built/
RUN if [ -n "$SANDBOX_AGENT_BINARY" ]; then \
        ln -sf "/opt/built/$SANDBOX_AGENT_BINARY" "$(realpath /usr/local/bin/sandbox-agent)"; \
    fi \
    && sandbox-agent --version

ENV HOME=/sandbox/home \
    LANG=C.UTF-8 \
    SHELL=/bin/bash \
    PATH=/sandbox/home/.local/bin:/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin
USER 1000:1000
WORKDIR /sandbox/workspace
ENTRYPOINT []
CMD ["bash"]
