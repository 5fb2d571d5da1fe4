# Put POSTGRES_PASSWORD and TIEOUT_CLIENT in a file named .env, then: docker compose up --detach
# docs/going-live.md has the rest.

services:
  postgres:
    image: postgres:17
    restart: unless-stopped
    shm_size: 256mb
    environment:
      POSTGRES_USER: tieout
      POSTGRES_DB: tieout
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a database password and put it in .env}
      POSTGRES_INITDB_ARGS: --data-checksums
    volumes:
      - ledger:/var/lib/postgresql/data
    healthcheck:
      # Over TCP, since the server that only sets the database up answers on its socket.
      test: [CMD, pg_isready, --host=127.0.0.1, --username=tieout]
      interval: 5s
      timeout: 5s
      retries: 12

  tieout:
    build: .
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment:
      # The password stands apart from the URL, so that it needs no escaping.
      DATABASE_URL: postgres://tieout@postgres/tieout
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a database password and put it in .env}
      TIEOUT_CLIENT: ${TIEOUT_CLIENT:?put your Circle client id in .env}
      TIEOUT_SANDBOX: ${TIEOUT_SANDBOX:-false}
      CIRCLE_API_KEY: ${CIRCLE_API_KEY:-}
    ports:
      # For an HTTPS proxy on this machine to pass deliveries to.
      - 127.0.0.1:8080:8080
    # Longer than the server takes to answer what is in flight.
    stop_grace_period: 40s
    healthcheck:
      test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8080/readyz"]
      interval: 15s
      timeout: 10s
      retries: 4

volumes:
  ledger:
