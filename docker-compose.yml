# `docker compose up`: the service with simulated traffic, on http://127.0.0.1:8000.
# For your own data use docker-compose.real.yml. This stack keeps no archive, and its services and
# volume have other names, so that a command that was meant for that stack fails here.
name: tec-simulated

x-logging: &logging
  driver: json-file
  options: { max-size: 10m, max-file: "3" }

x-environment: &environment
  TEC_REDIS_URL: redis://redis:6379
  TEC_ROUND_SECONDS: ${TEC_ROUND_SECONDS:-5}
  # A round is a simulated day. With the defaults, event ids and the archive would fill the machine.
  TEC_DEDUPE_SECONDS: "60"
  TEC_ARCHIVE: "false"
  TEC_API_KEY: ${TEC_API_KEY:-}
  TEC_READ_KEY: ${TEC_READ_KEY:-}
  TEC_OLD_API_KEY: ${TEC_OLD_API_KEY:-}
  TEC_OLD_READ_KEY: ${TEC_OLD_READ_KEY:-}
  # Safe only because the port is published on loopback.
  TEC_ALLOW_NO_KEY: "true"

x-tec: &tec
  build: .
  restart: unless-stopped
  stop_grace_period: 20s
  logging: *logging
  environment: *environment

services:
  redis:
    image: redis:7.2-alpine
    command: [redis-server, --port, "6379", --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    logging: *logging
    volumes: [simulated:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]
      interval: 2s
      retries: 60

  demo-api:
    <<: *tec
    command: [serve, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis: { condition: service_healthy }

  demo-scorer:
    <<: *tec
    command: [score]
    healthcheck:
      test: [CMD, tec, status]
      interval: 30s
    depends_on:
      redis: { condition: service_healthy }

  traffic:
    <<: *tec
    command: [traffic, --url, "http://demo-api:8000"]
    environment:
      <<: *environment
      no_proxy: demo-api
    healthcheck: { disable: true }
    depends_on:
      demo-api: { condition: service_healthy }
      demo-scorer: { condition: service_started }

  # `make trace`, then `docker compose --profile load up`. Locust's page is on port 8089.
  load:
    image: locustio/locust:2.48.0
    profiles: [load]
    command: [-f, load_tests/locustfile.py, --host, "http://demo-api:8000", --run-time, "60"]
    working_dir: /mnt
    environment:
      TEC_API_KEY: ${TEC_API_KEY:-}
    volumes: ["./load_tests:/mnt/load_tests:ro", "./build:/mnt/build:ro"]
    ports: ["127.0.0.1:8089:8089"]
    depends_on:
      demo-api: { condition: service_healthy }

volumes:
  simulated:
