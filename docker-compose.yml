# Needs three passwords, in the environment or in .env: see docs/operation/docker.md.
name: pdp

services:
  pdp:
    build: .
    environment:
      DATABASE_URL: postgresql://pdp_service:${SERVICE_DB_PASSWORD:?see docs/operation/docker.md}@postgres:5432/pdp
      PDP_MIGRATION_DATABASE_URL: postgresql://pdp_owner:${OWNER_DB_PASSWORD:?see docs/operation/docker.md}@postgres:5432/pdp
      # If empty, one is generated into the pdp-data volume.
      AUTH_SECRET: ${AUTH_SECRET:-}
      # Comma-separated CIDRs that may ask for decisions without a token. This is the ip_range
      # below, not the subnet: calls to the published port arrive from the subnet's gateway.
      PDP_TRUSTED_NETWORKS: 172.29.12.128/25
    ports:
      - "127.0.0.1:7012:7012"
    volumes:
      - ./config/example.yaml:/app/config.yaml:ro
      - pdp-data:/var/lib/pdp
    networks:
      database:
      services:
        # Outside the trusted range: some rootless engines forward from the container's address.
        ipv4_address: 172.29.12.2
    depends_on:
      postgres:
        condition: service_healthy
    init: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    # Longer than PDP_SHUTDOWN_TIMEOUT, so that decisions in flight are finished.
    stop_grace_period: 30s
    restart: unless-stopped

  postgres:
    image: postgres:16
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?see docs/operation/docker.md}
      POSTGRES_INITDB_ARGS: --data-checksums
      OWNER_DB_PASSWORD: ${OWNER_DB_PASSWORD:?see docs/operation/docker.md}
      SERVICE_DB_PASSWORD: ${SERVICE_DB_PASSWORD:?see docs/operation/docker.md}
    volumes:
      - ./docker/init.sql:/docker-entrypoint-initdb.d/init.sql:ro
      - postgres-data:/var/lib/postgresql/data
    networks:
      database:
    healthcheck:
      # Over TCP, since the temporary server that runs init.sql listens only on its socket.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, postgres]
      interval: 2s
      retries: 30
    shm_size: 256mb
    restart: unless-stopped

networks:
  database:
    internal: true
  services:
    name: pdp-services
    ipam:
      config:
        - subnet: 172.29.12.0/24
          gateway: 172.29.12.1
          ip_range: 172.29.12.128/25

volumes:
  pdp-data:
  postgres-data:
