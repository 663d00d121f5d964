# The demo in containers: Postgres, the service, and a simulated cellar. See docs/containers.md.
#
# Its password and key are public, so its ports are published on loopback only.
version: "3.9"

x-image: &image
  image: corkwatch
  restart: unless-stopped

x-service: &service
  <<: *image
  command: [serve, --demo-sign-in]
  depends_on:
    postgres:
      condition: service_healthy
  networks: [default, readers]
  # The service stores what it holds, and closes its readers, before it exits.
  stop_grace_period: 30s

x-settings: &settings
  CORKWATCH_ADMIN_KEY: &key ${CORKWATCH_ADMIN_KEY:-corkwatch-demo-admin-key}
  DATABASE_URL: postgres://corkwatch:${POSTGRES_PASSWORD:-corkwatch-demo}@postgres/corkwatch

services:
  postgres:
    image: ${POSTGRES_IMAGE:-postgres:15-bookworm}
    restart: unless-stopped
    environment:
      # The images' own default changed with version 18, which refuses a volume at the old one.
      PGDATA: /var/lib/corkwatch-postgres
      POSTGRES_USER: corkwatch
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-corkwatch-demo}
    healthcheck:
      test: [CMD, pg_isready, --host=127.0.0.1, --username=corkwatch]
      interval: 2s
      retries: 60
    volumes:
      - postgres:/var/lib/corkwatch-postgres

  corkwatch:
    <<: *service
    build:
      context: .
      args:
        RUST_IMAGE: ${RUST_IMAGE:-rust:1.95-bookworm}
        RUNTIME_IMAGE: ${RUNTIME_IMAGE:-debian:bookworm-slim}
    environment:
      <<: *settings
      CORKWATCH_INSTANCE: first
    ports:
      - 127.0.0.1:${PORT:-8080}:8080
    volumes:
      - ./config/compose.toml:/etc/corkwatch/corkwatch.toml:ro
      - first:/var/lib/corkwatch
    # For a reader on a serial port, with url = "alien+serial:///dev/ttyUSB0?baud=115200":
    # devices: [/dev/ttyUSB0]
    # group_add: ["20"] # the group that owns the device on the host: stat -c %g /dev/ttyUSB0

  second:
    <<: *service
    profiles: [failover]
    environment:
      <<: *settings
      CORKWATCH_INSTANCE: second
    ports:
      - 127.0.0.1:${SECOND_PORT:-8081}:8080
    volumes:
      - ./config/compose.toml:/etc/corkwatch/corkwatch.toml:ro
      - second:/var/lib/corkwatch

  simulator:
    <<: *image
    command: [simulate, --listen, "0.0.0.0:5084", --fill, "http://corkwatch:8080"]
    depends_on: [corkwatch]
    environment:
      CORKWATCH_ADMIN_KEY: *key
    healthcheck:
      disable: true
    networks: [readers]

networks:
  readers:
    internal: true

volumes:
  postgres:
  first:
  second:
