# A base on which the sandbox image's Dockerfile installs nothing, so the result is quick to push.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
RUN mkdir -p /opt/node /sandbox/tools \
    && for name in apt-get bash sandbox-agent; do ln -s /bin/true /usr/local/bin/$name; done
