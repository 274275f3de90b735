x-node: &node
  profiles: [failover]
  build: .
  environment:
    BLOOMERY_PROTECTED_MODE: "no"
  stop_grace_period: 1m

# Sentinel rewrites its file, so each one starts from a copy of its own.
x-sentinel: &sentinel
  profiles: [failover]
  image: redis:8
  depends_on: [primary, replica]
  volumes: ["./examples/sentinel.conf:/etc/sentinel.conf:ro"]
  command:
    [
      "sh",
      "-c",
      "cp -n /etc/sentinel.conf /data/; exec redis-server /data/sentinel.conf --sentinel",
    ]

services:
  bloomery:
    build: .
    ports: ["127.0.0.1:6379:6379"]
    environment:
      # The port is published on loopback only, but its clients reach us from Docker's gateway.
      BLOOMERY_PROTECTED_MODE: "no"
    volumes: ["data:/data"]
    # Time to save a large snapshot. If the save is cut short, the log still has every write.
    stop_grace_period: 1m
    restart: unless-stopped

  # The database of examples/users-service.js: `docker compose --profile example up`.
  postgres:
    profiles: [example]
    image: postgres:17
    command: ["postgres", "-c", "wal_level=logical"]
    environment: { POSTGRES_PASSWORD: example }
    ports: ["127.0.0.1:5432:5432"]

  # For nodes on this machine: `bloomery --cluster-etcd http://127.0.0.1:2379 --cluster-shard a`.
  etcd:
    profiles: [cluster]
    image: quay.io/coreos/etcd:v3.5.21
    command:
      - etcd
      - --data-dir=/data
      - --listen-client-urls=http://0.0.0.0:2379
      - --advertise-client-urls=http://127.0.0.1:2379
    ports: ["127.0.0.1:2379:2379"]
    volumes: ["etcd:/data"]

  # The peer for `npm run bench -- --peer 127.0.0.1:6380`.
  redis:
    profiles: [bench]
    image: redis:8
    command: ["redis-server", "--save", "", "--appendonly", "no"]
    cpuset: "0"
    ports: ["127.0.0.1:6380:6379"]

  # `docker compose --profile failover up primary replica sentinel-1 sentinel-2 sentinel-3`
  # Addresses are fixed because Docker forgets the name of a container that has stopped. Each node
  # keeps its role in a file in its volume, which Sentinel has it rewrite after a failover.
  primary:
    <<: *node
    entrypoint: ["sh", "-c", "touch node.conf; exec bloomery node.conf"]
    networks: { failover: { ipv4_address: 172.29.0.10 } }
    ports: ["127.0.0.1:6381:6379"]
    volumes: ["primary:/data"]
  replica:
    <<: *node
    entrypoint:
      [
        "sh",
        "-c",
        "[ -f node.conf ] || echo replicaof 172.29.0.10 6379 > node.conf; exec bloomery node.conf",
      ]
    networks: { failover: { ipv4_address: 172.29.0.11 } }
    ports: ["127.0.0.1:6382:6379"]
    volumes: ["replica:/data"]
  sentinel-1:
    <<: *sentinel
    networks: [failover]
    ports: ["127.0.0.1:26381:26379"]
  sentinel-2:
    <<: *sentinel
    networks: [failover]
    ports: ["127.0.0.1:26382:26379"]
  sentinel-3:
    <<: *sentinel
    networks: [failover]
    ports: ["127.0.0.1:26383:26379"]

networks:
  failover:
    ipam:
      config: [{ subnet: 172.29.0.0/24, ip_range: 172.29.0.128/25 }]

volumes:
  data:
  etcd:
  primary:
  replica:
