# Set WHYREC_ADMIN_KEY and POSTGRES_PASSWORD, each to the output of `openssl rand -hex 24`, then `docker compose up`.
# The API is published to this machine alone. PUBLISH_ADDRESS names another interface, and 0.0.0.0 is all of them.
name: whyrec

x-settings: &settings
  WHYREC_DATABASE_URL: postgresql://whyrec:${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}@postgres:5432/whyrec
  WHYREC_REDIS_URL: redis://redis:6379/0
  # A setting with no value here is taken from your shell or from .env, if it is set there.
  WHYREC_DATABASE_TIMEOUT_SECONDS:
  WHYREC_DEGRADED_READS:
  WHYREC_FEED_NETWORKS:
  WHYREC_FEED_TIMEOUT_SECONDS:
  WHYREC_JOB_MEMORY_MB:
  WHYREC_KEEP_ALIVE_SECONDS:
  WHYREC_LEASE_SECONDS:
  WHYREC_LOG_LEVEL:
  WHYREC_MAX_BODY_MB:
  WHYREC_MAX_FEED_MB:
  WHYREC_MAX_UPLOAD_MB:
  WHYREC_MODEL_MEMORY_MB:
  WHYREC_RATE_LIMIT:
  WHYREC_ROOT_PATH:
  WHYREC_THREADS:
  WHYREC_VISITORS_PER_ADDRESS:

x-whyrec: &whyrec
  build: .
  init: true
  restart: unless-stopped
  stop_grace_period: 20s
  environment: *settings
  healthcheck:
    disable: true
  depends_on:
    migrate:
      condition: service_completed_successfully
    redis:
      condition: service_started

x-dask: &dask
  build: .
  profiles: [dask]
  init: true
  restart: unless-stopped
  networks: [dask]
  healthcheck:
    disable: true

services:
  postgres:
    image: postgres:15
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: whyrec
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
    networks: [default, dask-database]
    volumes:
      - database:/var/lib/postgresql/data
    healthcheck:
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, whyrec]
      interval: 2s
      retries: 60

  redis:
    image: redis:7
    restart: unless-stopped
    # Only a cache, so it keeps nothing on disk and drops what it has no room for.
    command: [redis-server, --save, "", --maxmemory, 2gb, --maxmemory-policy, allkeys-lru]

  migrate:
    <<: *whyrec
    command: [whyrec, migrate]
    restart: "no"
    depends_on:
      postgres:
        condition: service_healthy

  api:
    <<: *whyrec
    command: [whyrec, serve, --no-worker, --host, 0.0.0.0, --port, "8000", --processes, "2"]
    environment:
      <<: *settings
      WHYREC_ADMIN_KEY: ${WHYREC_ADMIN_KEY:?set WHYREC_ADMIN_KEY}
      WHYREC_CORS_ORIGINS: ${WHYREC_CORS_ORIGINS:-}
      # A proxy on this machine arrives from one of Docker's networks. On another interface so may a stranger, so
      # that interface's own address is then trusted in their place.
      WHYREC_TRUSTED_PROXIES: ${PUBLISH_ADDRESS:-172.16.0.0/12,192.168.0.0/16},${WHYREC_TRUSTED_PROXIES:-}
    ports:
      - ${PUBLISH_ADDRESS:-127.0.0.1}:8000:8000
    volumes:
      - api-cache:/data
    healthcheck:
      interval: 10s

  worker:
    <<: *whyrec
    command: [whyrec, worker]
    environment:
      <<: *settings
      WHYREC_DASK_SCHEDULER: ${WHYREC_DASK_SCHEDULER:-}
    networks: [default, dask]
    volumes:
      - worker-cache:/data

  # Set DASK_POSTGRES_PASSWORD like the other two, then
  # WHYREC_DASK_SCHEDULER=tcp://dask-scheduler:8786 docker compose --profile dask up
  dask-scheduler:
    <<: *dask
    command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard]

  dask-worker:
    <<: *dask
    command: [dask, worker, "tcp://dask-scheduler:8786", --no-nanny, --no-dashboard]
    environment:
      WHYREC_DASK_DATABASE_URL: postgresql://whyrec_reader:${DASK_POSTGRES_PASSWORD:-}@postgres:5432/whyrec
    networks: [dask, dask-database]
    depends_on:
      dask-role:
        condition: service_completed_successfully
    deploy:
      replicas: 2
    volumes:
      - dask-cache:/data

  # The role with which the Dask workers read the events. It can do nothing else.
  dask-role:
    image: postgres:15
    profiles: [dask]
    environment:
      PGHOST: postgres
      PGUSER: whyrec
      PGPASSWORD: ${POSTGRES_PASSWORD:?set POSTGRES_PASSWORD}
      DASK_POSTGRES_PASSWORD: ${DASK_POSTGRES_PASSWORD:-}
    command:
      - sh
      - -c
      - |
        : "$${DASK_POSTGRES_PASSWORD:?set DASK_POSTGRES_PASSWORD}"
        psql --set ON_ERROR_STOP=1 <<'SQL'
        \getenv password DASK_POSTGRES_PASSWORD
        SELECT 'CREATE ROLE whyrec_reader LOGIN' WHERE to_regrole('whyrec_reader') IS NULL \gexec
        ALTER ROLE whyrec_reader PASSWORD :'password';
        GRANT SELECT ON interactions TO whyrec_reader;
        SQL
    depends_on:
      migrate:
        condition: service_completed_successfully

networks:
  # Whoever can reach Dask can run code on it, so only the job's worker is let in.
  dask:
    internal: true
  dask-database:
    internal: true

volumes:
  database:
  api-cache:
  worker-cache:
  dask-cache:
