# The least that a sandbox can run, for tests that move a whole image between engines.
ARG BASE_IMAGE
ARG SANDBOX_IMAGE
FROM ${SANDBOX_IMAGE} AS sandbox

FROM ${BASE_IMAGE}
COPY --from=sandbox /usr/local/bin/sandbox-agent /usr/local/bin/
RUN useradd --uid 1000 --home-dir /sandbox/home agent \
    && for name in workspace home scratch inbox; do install -d -o agent -g agent /sandbox/$name; done
USER 1000:1000
