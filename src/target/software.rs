//! Which program a server is.

use std::fmt;

/// The programs that skewer can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Product {
    Redis,
    Valkey,
    Dragonfly,
    Garnet,
    Builtin,
    Memcached,
    /// memcached's built-in proxy.
    MemcachedProxy,
    Mcrouter,
    /// A program that needs no special handling, with the name to show.
    Other(&'static str),
}

/// A program and its own version, rather than that of the Redis which it claims to be compatible with.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Software {
    pub product: Product,
    pub version: String,
}

impl Software {
    pub(super) fn new(product: Product, version: &str) -> Self {
        Self { product, version: version.into() }
    }

    /// The first two numbers of the version; 0 where there is none.
    pub(crate) fn release(&self) -> (u32, u32) {
        let mut numbers = self.version.split('.').map(|number| number.parse().unwrap_or(0));
        (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0))
    }

    /// Whether it is Redis or was forked from it, and so counts its memory and evicts in the same way.
    pub(crate) fn evicts_as_redis(&self) -> bool {
        matches!(self.product, Product::Redis | Product::Valkey | Product::Other("KeyDB" | "Redict" | "Memurai"))
    }

    /// Whether its statistics leave out the caches behind it.
    pub(crate) fn is_proxy(&self) -> bool {
        matches!(self.product, Product::MemcachedProxy | Product::Mcrouter)
    }
}

impl fmt::Display for Software {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = match self.product {
            Product::Redis => "Redis",
            Product::Valkey => "Valkey",
            Product::Dragonfly => "Dragonfly",
            Product::Garnet => "Garnet",
            Product::Builtin => "skewer's built-in LRU cache",
            Product::Memcached => "memcached",
            Product::MemcachedProxy => "memcached proxy",
            Product::Mcrouter => "mcrouter",
            Product::Other(name) => name,
        };
        write!(f, "{name} {}", self.version)
    }
}
