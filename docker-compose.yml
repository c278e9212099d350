# With simulated traffic:    docker compose up
# Empty, for your own data:  TEC_ROUND_SECONDS=3600 docker compose -p tec-empty up api scorer

x-tec: &tec
  build: .
  restart: unless-stopped
  stop_grace_period: 20s
  environment:
    TEC_REDIS_URL: redis://redis:6379
    TEC_ROUND_SECONDS: ${TEC_ROUND_SECONDS:-5}
    TEC_API_KEY: ${TEC_API_KEY:-}
    TEC_READ_KEY: ${TEC_READ_KEY:-}
    TEC_OLD_API_KEY: ${TEC_OLD_API_KEY:-}
    TEC_OLD_READ_KEY: ${TEC_OLD_READ_KEY:-}
    # Safe only because the port is published on loopback.
    TEC_ALLOW_NO_KEY: "true"

services:
  redis:
    image: redis:7.2-alpine
    command: [redis-server, --port, "6379", --appendonly, "yes", --maxmemory-policy, noeviction]
    restart: unless-stopped
    volumes: [redis:/data]
    healthcheck:
      test: [CMD-SHELL, redis-cli -p 6379 ping | grep -q PONG]
      interval: 2s
      retries: 60

  api:
    <<: *tec
    command: [serve, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    depends_on:
      redis: { condition: service_healthy }

  scorer:
    <<: *tec
    command: [score]
    volumes: [archive:/data]
    healthcheck:
      test: [CMD, tec, status]
      interval: 30s
    depends_on:
      redis: { condition: service_healthy }

  traffic:
    <<: *tec
    command: [traffic, --url, "http://api:8000"]
    init: true
    healthcheck: { disable: true }
    depends_on:
      api: { condition: service_healthy }
      scorer: { condition: service_started }

  # `make trace`, then `docker compose --profile load up`. Locust's page is on port 8089.
  load:
    image: locustio/locust:2.48.0
    profiles: [load]
    command: [-f, load_tests/locustfile.py, --host, "http://api:8000", --run-time, "60"]
    working_dir: /mnt
    environment:
      TEC_API_KEY: ${TEC_API_KEY:-}
    volumes: ["./load_tests:/mnt/load_tests:ro", "./build:/mnt/build:ro"]
    ports: ["127.0.0.1:8089:8089"]
    depends_on:
      api: { condition: service_healthy }

volumes:
  archive:
  redis:
