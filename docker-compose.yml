# A whole fleet on one machine, fed by the simulator. docs/deployment.md says how to use it.

x-job: &job
  image: sapwood:0.4.0
  pull_policy: never  # `init` builds it.
  init: true
  environment: &environment
    SAPWOOD_KAFKA: kafka:29092
    SAPWOOD_REDIS: redis://redis:6379
  depends_on:
    init: {condition: service_completed_successfully}

x-worker: &worker
  <<: *job
  restart: unless-stopped
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8700/healthz', timeout=3)"]
    interval: 15s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    ports: ["127.0.0.1:9092:9092"]
    volumes: [kafka:/var/lib/kafka/data]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LISTENERS: HOST://:9092,CONTROLLER://:9093,INSIDE://:29092
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:29092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,CONTROLLER:PLAINTEXT,INSIDE:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:29092", --list]
      interval: 10s
      start_period: 30s

  redis:
    image: valkey/valkey:9.1.2
    restart: unless-stopped
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: [CMD, valkey-cli, ping]
      interval: 10s

  init:
    <<: *job
    build: {context: ., dockerfile: deploy/Dockerfile}
    command: [init]
    depends_on:
      kafka: {condition: service_healthy}

  scorer:
    <<: *worker
    command: [scorer, --host, 0.0.0.0, --port, "8700"]
    deploy: {replicas: 2}

  evolver:
    <<: *worker
    command: [evolver, --host, 0.0.0.0, --port, "8700"]

  console:
    <<: *worker
    command: [console, --host, 0.0.0.0, --port, "8700"]
    ports: ["127.0.0.1:8700:8700"]
    environment:
      <<: *environment
      SAPWOOD_CONSOLE_TOKEN: ${SAPWOOD_CONSOLE_TOKEN:?choose a password for the console and Grafana}

  notifier:
    <<: *worker
    command: [notifier, --host, 0.0.0.0, --port, "8700", --alertmanager, "http://alertmanager:9093", --console-url, "http://127.0.0.1:8700"]

  simulator:
    <<: *job
    command: [simulate]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", prometheus:/prometheus]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/healthy"]

  alertmanager:
    image: prom/alertmanager:v0.28.1
    restart: unless-stopped
    ports: ["127.0.0.1:9093:9093"]
    volumes: ["./deploy/prometheus/alertmanager.yml:/etc/alertmanager/alertmanager.yml:ro", alertmanager:/alertmanager]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9093/-/healthy"]

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${SAPWOOD_CONSOLE_TOKEN:?choose a password for the console and Grafana}
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]

volumes: {kafka: {}, prometheus: {}, alertmanager: {}, grafana: {}}
