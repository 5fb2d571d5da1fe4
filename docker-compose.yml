# Put POSTGRES_PASSWORD and TIEOUT_CLIENT in a file named .env, then: docker compose up --detach
# docs/operate/install.md has the rest.

x-citus-node: &citus-node
  profiles: [citus]
  image: citusdata/citus:13.2.0
  restart: unless-stopped
  shm_size: 256mb
  environment:
    POSTGRES_USER: tieout
    POSTGRES_DB: tieout
    POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a database password and put it in .env}
    POSTGRES_INITDB_ARGS: --data-checksums
    # For reaching the other nodes.
    PGPASSWORD: ${POSTGRES_PASSWORD:?choose a database password and put it in .env}
  healthcheck: &database-health
    # Over TCP, since the server that only sets the database up answers on its socket.
    test: [CMD, pg_isready, --host=127.0.0.1, --username=tieout]
    interval: 5s
    timeout: 5s
    retries: 12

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
    healthcheck: *database-health

  tieout: &tieout
    build: .
    restart: unless-stopped
    depends_on:
      postgres:
        condition: service_healthy
    environment: &settings
      # The password stands apart from the URL, so that it needs no escaping.
      DATABASE_URL: postgres://tieout@postgres/tieout
      PGPASSWORD: ${POSTGRES_PASSWORD:?choose a database password and put it in .env}
      TIEOUT_CLIENT: ${TIEOUT_CLIENT:?put your Circle client id in .env}
      TIEOUT_SANDBOX: ${TIEOUT_SANDBOX:-false}
      CIRCLE_API_KEY: ${CIRCLE_API_KEY:-}
      # With no value here, each is passed on from .env if it is there, and is otherwise not set at all.
      TIEOUT_TIMEZONE:
      TIEOUT_FORMAT:
      TIEOUT_AUTHOR:
      TIEOUT_TOPIC:
      TIEOUT_SUBSCRIPTION:
      TIEOUT_CIRCLE_URL:
      TIEOUT_SYNC_MINUTES:
      TIEOUT_CHAIN_MINUTES:
      TIEOUT_RPC_ETH:
      TIEOUT_RPC_BASE:
      TIEOUT_RPC_ARB:
      TIEOUT_RPC_OP:
      TIEOUT_RPC_POLY:
      TIEOUT_RPC_AVAX:
      TIEOUT_RPC_ARC:
      TIEOUT_RPC_SOL:
      TIEOUT_OIDC_ISSUER:
      TIEOUT_OIDC_CLIENT_ID:
      TIEOUT_OIDC_CLIENT_SECRET:
      TIEOUT_OIDC_REDIRECT_URL:
      TIEOUT_OIDC_GROUPS_CLAIM:
      TIEOUT_REPORT_AT:
      TIEOUT_REPORT_DIR:
      TIEOUT_MAIL_TO:
      TIEOUT_MAIL_FROM:
      TIEOUT_SMTP_URL:
      TIEOUT_CHAT_URL:
      TIEOUT_ALERT_MAIL_TO:
      TIEOUT_ALERT_CHAT_URL:
      TIEOUT_ALERT_WEBHOOK_URL:
      TIEOUT_ALERT_WEBHOOK_SECRET:
      TIEOUT_ALERT_PAGES_URL:
      TIEOUT_ALERT_BREAK_OVER:
      TIEOUT_ALERT_PAYOUT_OVER:
      TIEOUT_ALERT_NEW_DESTINATION:
      TIEOUT_ALERT_FLOOR:
      TIEOUT_ALERT_CREDIT_DAYS:
      TIEOUT_ALERT_CHARGEBACK_RATE:
      TIEOUT_ALERT_GATHER_SECONDS:
      # These are now in the policy. They are passed on so that one that is still set stops the server.
      TIEOUT_MASTER_WALLET:
      TIEOUT_EXTERNAL_WALLET:
      TIEOUT_SETTLE_DAYS:
      TIEOUT_STUCK_DAYS:
      TIEOUT_SILENT_HOURS:
      TIEOUT_HOLIDAYS:
      TIEOUT_REQUIRE_APPROVAL:
    volumes:
      # The working folder, so that a relative TIEOUT_REPORT_DIR outlives the container.
      - files:/home/tieout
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

  # A ledger of its own on Citus, in place of the two services above: docker compose up --detach tieout-citus
  # docs/operate/scaling.md has the rest.

  coordinator:
    <<: *citus-node
    volumes:
      - coordinator:/var/lib/postgresql/data

  worker-1:
    <<: *citus-node
    volumes:
      - worker-1:/var/lib/postgresql/data

  worker-2:
    <<: *citus-node
    volumes:
      - worker-2:/var/lib/postgresql/data

  add-workers:
    <<: *citus-node
    restart: "no"
    healthcheck:
      disable: true
    depends_on:
      coordinator:
        condition: service_healthy
      worker-1:
        condition: service_healthy
      worker-2:
        condition: service_healthy
    command:
      - psql
      - --host=coordinator
      - --username=tieout
      - --set=ON_ERROR_STOP=1
      - --command=SELECT citus_set_coordinator_host('coordinator', 5432)
      - --command=SELECT citus_add_node('worker-1', 5432)
      - --command=SELECT citus_add_node('worker-2', 5432)

  distribute:
    profiles: [citus]
    build: .
    command: [distribute]
    depends_on:
      add-workers:
        condition: service_completed_successfully
    environment: &citus-settings
      <<: *settings
      # The certificate that Citus makes for itself is X.509 version 1, which tieout cannot read.
      DATABASE_URL: postgres://tieout@coordinator/tieout?sslmode=disable

  tieout-citus:
    <<: *tieout
    profiles: [citus]
    depends_on:
      distribute:
        condition: service_completed_successfully
    environment: *citus-settings
    ports:
      - 127.0.0.1:8081:8080

volumes:
  ledger:
  files:
  coordinator:
  worker-1:
  worker-2:
