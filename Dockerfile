# Foundry itself. The sandboxes' image is in sandboxes/image/, and docs/images.md describes both.
ARG BASE_IMAGE=debian:bookworm-slim

FROM ${BASE_IMAGE} AS system
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        ca-certificates git git-lfs libatomic1 openssh-client procps python3 python3-venv tini \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 1000 --user-group --create-home foundry \
    && install -d -m 700 -o foundry -g foundry /data
ENV PATH=/opt/foundry/bin:$PATH \
    LANG=C.UTF-8 \
    PYTHONUNBUFFERED=1 \
    FOUNDRY_HOME=/data \
    FOUNDRY_TOOLS=/opt/tools

# Stages of their own, so that the image keeps no trace of the builder's registries and certificates.
FROM system AS dependencies
ARG PIP_INDEX_URL
ENV PIP_CERT=/build/ca.pem NODE_EXTRA_CA_CERTS=/build/ca.pem PIP_NO_CACHE_DIR=1
# The brackets make the second file optional.
COPY requirements/run.txt extra-ca.pe[m] /build/
RUN touch /build/extra-ca.pem \
    && cat /etc/ssl/certs/ca-certificates.crt /build/extra-ca.pem > /build/ca.pem \
    && python3 -m venv /opt/foundry \
    && pip install --quiet --requirement /build/run.txt

FROM dependencies AS application
ARG PIP_INDEX_URL
ARG NPM_CONFIG_REGISTRY
COPY . /source/
RUN pip install --quiet --no-deps --root /staged /source \
    && cp -r /staged/opt/foundry /opt/ \
    && foundry install_agents xterm

FROM system
COPY --from=dependencies /opt/foundry/ /opt/foundry/
COPY --from=application /staged/opt/foundry/ /opt/foundry/
COPY --from=application --chown=1000:1000 /opt/tools/ /opt/tools/
USER 1000:1000
WORKDIR /data
VOLUME /data
EXPOSE 8000
HEALTHCHECK --interval=15s --timeout=10s --start-period=3m CMD ["python", "-c", \
    "import http.client; web = http.client.HTTPConnection('127.0.0.1', 8000); web.request('GET', '/healthz'); exit(web.getresponse().status != 200)"]
ENTRYPOINT ["tini", "--"]
CMD ["foundry", "serve", "--host", "0.0.0.0"]
