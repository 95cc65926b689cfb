# A trial on one machine: docker compose --file deploy/compose.yaml up --build
# Live page http://localhost:9464, Grafana http://localhost:3000, Prometheus http://localhost:9090
name: dyfor

x-dyfor: &dyfor
  build: {context: .., dockerfile: deploy/Dockerfile}
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  depends_on:
    topic: {condition: service_completed_successfully}

services:
  kafka:
    image: apache/kafka:4.1.1
    ports: ["127.0.0.1:19092:19092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,HOST://:19092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      start_period: 60s

  # dyfor creates the topics that it writes. The input topic belongs to the feed.
  topic:
    image: apache/kafka:4.1.1
    command: >-
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:9092
      --create --if-not-exists --topic observations --partitions 4
    depends_on:
      kafka: {condition: service_healthy}

  dyfor:
    <<: *dyfor
    restart: unless-stopped
    stop_grace_period: 30s
    ports: ["127.0.0.1:9464:9464"]
    environment:
      DYFOR_KAFKA__BROKERS: kafka:9092
      DYFOR_MONITOR__SERIES: sea-temperature,orange-juice-price

  # The demo's series, one observation of each a second, for about twelve minutes. A second time
  # they would be refused as late: `docker compose down --volumes` starts afresh.
  feed:
    <<: *dyfor
    volumes: ["../cli/demo/samples:/samples:ro"]
    healthcheck: {disable: true}
    init: true
    entrypoint: [sh, -c]
    command:
      - |
        for file in /samples/*.csv; do
          dyfor feed "$$file" --brokers kafka:9092 --topic observations --rate 1 &
        done
        wait

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./prometheus:/etc/prometheus:ro"]

  grafana:
    image: grafana/grafana:12.1.0
    ports: ["127.0.0.1:3000:3000"]
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/dyfor.json
    volumes:
      - ./grafana/datasources.yml:/etc/grafana/provisioning/datasources/dyfor.yml:ro
      - ./grafana/dashboards.yml:/etc/grafana/provisioning/dashboards/dyfor.yml:ro
      - ./grafana/dashboard.json:/etc/grafana/dashboards/dyfor.json:ro

volumes:
  kafka:
