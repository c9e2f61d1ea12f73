# docker compose run --rm skewer
# docker compose run --rm skewer run memcached://memcached-1 memcached://memcached-2 memcached://memcached-3
x-memcached: &memcached
  image: memcached:1.6
  command: ["memcached", "-m", "256"]

services:
  redis:
    image: redis:7
    command: ["redis-server", "--save", "", "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru"]
    ports: ["127.0.0.1:6379:6379"]
    healthcheck:
      test: ["CMD", "redis-cli", "ping"]
      interval: 1s
      retries: 30

  memcached-1:
    <<: *memcached
    ports: ["127.0.0.1:11211:11211"]

  memcached-2:
    <<: *memcached
    ports: ["127.0.0.1:11212:11211"]

  memcached-3:
    <<: *memcached
    ports: ["127.0.0.1:11213:11211"]

  skewer:
    build: .
    image: skewer
    command: ["run", "redis://redis", "--rate", "20k"]
    depends_on:
      redis: { condition: service_healthy }
      memcached-1: { condition: service_started }
      memcached-2: { condition: service_started }
      memcached-3: { condition: service_started }
