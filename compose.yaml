# Foundry with PostgreSQL, Redis and Docker sandboxes. docs/images.md says what goes into .env.
services:
  foundry:
    build: .
    restart: unless-stopped
    stop_grace_period: 30s
    depends_on:
      postgres:
        condition: service_healthy
      redis:
        condition: service_healthy
    env_file: .env
    environment:
      DATABASE_URL: postgres://foundry@postgres/foundry
      PGPASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
      REDIS_URL: redis://redis:6379/0
      FOUNDRY_REDIS_PASSWORD: ${REDIS_PASSWORD:?set it in .env}
      FOUNDRY_HOME: /data
      FOUNDRY_SANDBOX_PROVIDER: docker
      FOUNDRY_URL: ${FOUNDRY_URL:-http://127.0.0.1:8000}
      DOCKER_HOST: unix:///var/run/docker.sock
    ports:
      - ${LISTEN_ADDRESS:-127.0.0.1:8000}:8000
    volumes:
      - home:/data
      - ${DOCKER_SOCKET:-/var/run/docker.sock}:/var/run/docker.sock
    group_add:
      - ${DOCKER_GID:?set it in .env to the number of the group that owns the Docker socket}
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    networks: [default, data]

  postgres:
    image: ${POSTGRES_IMAGE:-postgres:17}
    restart: unless-stopped
    environment:
      POSTGRES_USER: foundry
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set it in .env}
    healthcheck:
      # Over TCP, because the server that sets up a new database listens only on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=foundry]
      interval: 3s
      start_period: 2m
    volumes:
      - postgres:/var/lib/postgresql/data
    networks: [data]

  # Redis carries only hints and live updates, so it saves nothing.
  redis:
    image: ${REDIS_IMAGE:-redis:8}
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:?set it in .env}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:?set it in .env}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 3s
      start_period: 2m
    networks: [data]

networks:
  data:
    internal: true

volumes:
  home:
  postgres:
