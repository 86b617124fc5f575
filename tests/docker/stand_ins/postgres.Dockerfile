# Debian's PostgreSQL, set up by the same variables as the official image, which cannot be pulled.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
# Only unpacked, as installing it would bring LLVM, Perl and a cluster, which take far longer.
RUN apt-get update \
    && cd /tmp \
    && apt-get download postgresql-15 postgresql-client-15 \
    && for package in *.deb; do dpkg --extract $package / && dpkg --field $package Depends; done \
        | grep -oE '\blib[^ ,]+' | grep -v llvm \
        | DEBIAN_FRONTEND=noninteractive xargs apt-get install --yes --no-install-recommends tzdata \
    && apt-get clean \
    && rm -r *.deb /var/lib/apt/lists/* \
    && useradd --system postgres \
    && ln -s /usr/lib/postgresql/*/bin/* /usr/local/bin/ \
    && install -d -m 700 -o postgres /var/lib/postgresql/data /run/postgresql
ENV PGDATA=/var/lib/postgresql/data LANG=C.UTF-8
USER postgres
STOPSIGNAL SIGINT
CMD set -e; \
    if [ ! -e $PGDATA/PG_VERSION ]; then \
        echo "$POSTGRES_PASSWORD" > /tmp/password; \
        initdb --no-sync --username="$POSTGRES_USER" --pwfile=/tmp/password; \
        echo 'host all all all scram-sha-256' >> $PGDATA/pg_hba.conf; \
        echo "CREATE DATABASE $POSTGRES_USER" | postgres --single postgres; \
    fi; \
    exec postgres -c listen_addresses='*' -c jit=off
