//! Servers other than one plain Redis 7.0 or memcached.

mod clusters;
mod imitations;
mod products;
mod proxies;
