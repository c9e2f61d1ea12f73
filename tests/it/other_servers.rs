//! Proxies, and servers that only resemble Redis or memcached.
