FROM rust:1.95-slim-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

# The servers are there for local:redis and local:memcached.
FROM debian:bookworm-slim
RUN apt-get update \
 && apt-get install -y --no-install-recommends ca-certificates memcached redis-server \
 && rm -rf /var/lib/apt/lists/*
COPY --from=build /usr/local/bin/skewer /usr/local/bin/skewer
USER nobody
WORKDIR /tmp
ENTRYPOINT ["skewer"]
CMD ["--help"]
