//! TLS: what redis-cli accepts works, and nothing else is trusted.
