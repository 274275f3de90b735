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

  # The peer for `npm run bench -- --peer 127.0.0.1:6380`.
  redis:
    profiles: [bench]
    image: redis:8
    command: ["redis-server", "--save", "", "--appendonly", "no"]
    cpuset: "0"
    ports: ["127.0.0.1:6380:6379"]

volumes:
  data:
