# Kafka, the engine, a feed of the ECB rates, the archiver and its PostgreSQL, Prometheus, Alertmanager and Grafana.
# Ports are on loopback only.
# The volumes outlast `docker compose down`; `docker compose down --volumes` discards them.
services:
  kafka:
    image: apache/kafka:4.2.1
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]  # the image makes this folder for its user, so a new volume is writable
    restart: unless-stopped
    stop_grace_period: 30s
    environment:
      CLUSTER_ID: dm9sc3RyZWFtLXN0YWNrMQ  # the volume is formatted with it, so it must not change with the image
      KAFKA_LOG_DIRS: /var/lib/kafka/data  # or the log would be under /tmp
      KAFKA_LOG_RETENTION_MS: -1  # so that no input expires unread, however long the stack is down
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,STACK://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,STACK://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,STACK:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: STACK
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: ["CMD", "/opt/kafka/bin/kafka-cluster.sh", "cluster-id", "--bootstrap-server", "kafka:19092"]
      interval: 5s
      timeout: 15s
      retries: 20

  engine:
    build: .
    command: ["run", "/etc/volstream/risk.toml"]
    volumes: ["./config/compose:/etc/volstream:ro"]
    environment: &archive_login
      ARCHIVE_PASSWORD: ${ARCHIVE_PASSWORD:-volstream}
    ports: ["127.0.0.1:9108:9108"]
    restart: unless-stopped
    stop_grace_period: 20s  # it may take ten seconds over its last transactions
    # Compose restarts a container that exits, and only reports one that is unhealthy. So this asks /readyz, which says
    # whether results are coming. Where a failed check kills the container, ask /healthz: a restart cannot mend Kafka.
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - |
          import http.client, sys
          connection = http.client.HTTPConnection("127.0.0.1", 9108, timeout=4)
          connection.request("GET", "/readyz")
          response = connection.getresponse()
          print(response.read().decode(), end="")
          sys.exit(0 if response.status == 200 else 1)
      interval: 10s
      timeout: 5s
      retries: 3
      start_period: 3m  # a first start may have to compile the models
    depends_on:
      kafka: { condition: service_healthy }

  feed:
    build: .
    command: ["feed", "/etc/volstream/risk.toml", "/data/ecb_euro_prices.csv", "--rate", "80", "--resume"]
    volumes: ["./config/compose:/etc/volstream:ro", "./config/demo:/data:ro"]
    restart: on-failure
    init: true  # as process 1 it would ignore SIGTERM
    depends_on:
      kafka: { condition: service_healthy }

  postgres:  # it has no port on the host: `docker compose exec postgres psql -U volstream`
    image: postgres:17
    environment:
      POSTGRES_USER: volstream
      POSTGRES_PASSWORD: ${ARCHIVE_PASSWORD:-volstream}  # taken once, when the volume is made
    volumes: ["postgres:/var/lib/postgresql/data"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "pg_isready", "--host", "127.0.0.1", "--username", "volstream"]
      interval: 5s
      timeout: 5s
      retries: 20

  archiver:
    build: .
    command: ["archive", "/etc/volstream/risk.toml"]
    environment: *archive_login
    volumes: ["./config/compose:/etc/volstream:ro"]
    restart: unless-stopped
    healthcheck:
      test: ["CMD", "volstream", "archive", "/etc/volstream/risk.toml", "--status"]
      interval: 30s
      timeout: 20s
      retries: 3
      start_period: 3m  # it waits for the engine to make the topics
    depends_on:
      kafka: { condition: service_healthy }
      postgres: { condition: service_healthy }

  prometheus:
    image: prom/prometheus:v3.5.0
    volumes: ["./config/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    volumes: ["./config/alertmanager:/etc/alertmanager:ro", "alertmanager:/alertmanager"]
    restart: unless-stopped
    extra_hosts: ["host.docker.internal:host-gateway"]
    ports: ["127.0.0.1:9093:9093"]

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"  # as a viewer
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/volstream.json
    volumes:
      - ./config/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./config/grafana/dashboards:/etc/grafana/dashboards:ro
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]

volumes:
  kafka:  # the input, the results and the engine's state
  postgres:  # the archive
  prometheus:  # the metrics' history
  alertmanager:  # silences, and which alerts have been sent
