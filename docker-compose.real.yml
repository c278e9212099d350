# The service for your own data. Put TEC_API_KEY and your other settings in .env, then:
#
#   docker compose -f docker-compose.real.yml up --detach --build
#   docker compose -f docker-compose.real.yml run --rm -v "$PWD/examples:/in:ro" \
#     scorer import candidates /in/candidates.csv
#
# To follow your database, save a sync file as sync/sync.toml, and add COMPOSE_PROFILES=sync and
# DATABASE_URL to .env.
name: tec-real

x-logging: &logging
  driver: json-file
  options: { max-size: 10m, max-file: "3" }

x-tec: &tec
  build: .
  restart: unless-stopped
  stop_grace_period: 20s
  logging: *logging
  depends_on:
    env-check: { condition: service_completed_successfully }
    redis: { condition: service_healthy }
  environment: &environment
    # Your TEC_HOST, an IP address, says where the port is published. The folders must be on the volume.
    TEC_HOST: 0.0.0.0
    TEC_DATA_DIR: /data
    TEC_ARCHIVE_DIR: ""
    # The others come from your shell or .env. An empty value means the default.
    TEC_REDIS_URL: ${TEC_REDIS_URL:-redis://redis:6379}
    TEC_PORT: ${TEC_PORT:-8000}
    TEC_KEY_PREFIX: ${TEC_KEY_PREFIX:-}
    TEC_REDIS_TIMEOUT_MS: ${TEC_REDIS_TIMEOUT_MS:-}
    TEC_WAIT_REPLICAS: ${TEC_WAIT_REPLICAS:-}
    TEC_ROUND_SECONDS: ${TEC_ROUND_SECONDS:-}
    TEC_DEDUPE_SECONDS: ${TEC_DEDUPE_SECONDS:-}
    TEC_TIMEZONE: ${TEC_TIMEZONE:-}
    TEC_ARCHIVE: ${TEC_ARCHIVE:-}
    TEC_ARCHIVE_RETENTION_DAYS: ${TEC_ARCHIVE_RETENTION_DAYS:-}
    TEC_ROOT_PATH: ${TEC_ROOT_PATH:-}
    TEC_WORKERS: ${TEC_WORKERS:-}
    TEC_API_KEY: ${TEC_API_KEY:-}
    TEC_READ_KEY: ${TEC_READ_KEY:-}
    TEC_OLD_API_KEY: ${TEC_OLD_API_KEY:-}
    TEC_OLD_READ_KEY: ${TEC_OLD_READ_KEY:-}
    TEC_ALLOW_NO_KEY: ${TEC_ALLOW_NO_KEY:-}
    TEC_KERNEL: ${TEC_KERNEL:-}
    TEC_MAX_IN_FLIGHT: ${TEC_MAX_IN_FLIGHT:-}
    TEC_SHUTDOWN_SECONDS: ${TEC_SHUTDOWN_SECONDS:-}
    TEC_LOG_LEVEL: ${TEC_LOG_LEVEL:-}
    TEC_LOG_FORMAT: ${TEC_LOG_FORMAT:-}

services:
  # Compose reads TEC_API_KEY=ab$cd in .env as the key "ab", so this stops the stack at such a line.
  env-check:
    image: redis:7.2-alpine
    network_mode: none
    volumes: [".:/project:ro"]
    working_dir: /project
    entrypoint: [sh, -c]
    command:
      - |
        cut=$$(sed -E 's/[$$][$$]|\\[$$]| #.*//g' .env 2>/dev/null |
          sed -nE "s/^ *(export +)?(TEC_[A-Z_]+|DATABASE_URL) *[=:] *([^' ].*)?[$$][A-Za-z_].*/\2/p")
        for name in $$cut; do
          echo "Compose cuts $$name at its dollar sign. Put the value in single quotes in .env."
        done
        [ -z "$$cut" ]

  redis:
    image: redis:7.2-alpine
    command: [redis-server, --port, "6379", --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    logging: *logging
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]
      interval: 2s
      retries: 60

  api:
    <<: *tec
    command: [serve]
    ports: ["${TEC_HOST:-127.0.0.1}:${TEC_PORT:-8000}:${TEC_PORT:-8000}"]

  scorer:
    <<: *tec
    command: [score]
    volumes: [archive:/data]
    healthcheck:
      test: [CMD, tec, status]
      interval: 30s

  sync:
    <<: *tec
    profiles: [sync]
    command: [sync, /sync/sync.toml, --every, "${SYNC_EVERY:-5m}"]
    volumes: ["./sync:/sync:ro"]
    environment:
      <<: *environment
      DATABASE_URL: ${DATABASE_URL:-}
    # The image's check is for the API. The scorer's `tec status` fails if sync does.
    healthcheck: { disable: true }

volumes:
  archive:
  redis:
