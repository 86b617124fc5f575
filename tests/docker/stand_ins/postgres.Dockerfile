# Debian's PostgreSQL, set up by the same variables as the official image, which cannot be pulled.
ARG BASE_IMAGE
FROM ${BASE_IMAGE}
RUN apt-get update \
    && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends postgresql \
    && apt-get clean \
    && ln -s /usr/lib/postgresql/*/bin/* /usr/local/bin/ \
    && install -d -m 700 -o postgres /var/lib/postgresql/data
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
    exec postgres -c listen_addresses='*'
