//! The eviction policies that a user can name.

use std::str::FromStr;

use crate::error::{Error, Result};
use crate::units::{parse_variant, serde_as_text};

/// How a simulated cache chooses what to evict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum Policy {
    /// The least recently used.
    Lru,
    /// The least often used since it entered, and of those the least recently.
    Lfu,
    /// The first to have entered.
    Fifo,
    /// Any, at random.
    Random,
    /// LRU that admits each new key with probability ½.
    #[strum(serialize = "lru-admit")]
    RandomAdmissionLru,
    /// S3-FIFO (Yang et al., SOSP 2023).
    #[strum(serialize = "s3-fifo")]
    S3Fifo,
    /// Redis with `allkeys-lru`.
    #[strum(serialize = "redis-lru")]
    RedisLru,
    /// Redis with `allkeys-lfu`.
    #[strum(serialize = "redis-lfu")]
    RedisLfu,
    /// Redis with `allkeys-random`.
    #[strum(serialize = "redis-random")]
    RedisRandom,
    /// memcached's slabs and segmented LRU.
    Memcached,
    /// Redis with `volatile-lru`.
    #[strum(serialize = "redis-volatile-lru")]
    RedisVolatileLru,
    /// Redis with `volatile-lfu`.
    #[strum(serialize = "redis-volatile-lfu")]
    RedisVolatileLfu,
    /// Redis with `volatile-random`.
    #[strum(serialize = "redis-volatile-random")]
    RedisVolatileRandom,
    /// Redis with `volatile-ttl`.
    #[strum(serialize = "redis-volatile-ttl")]
    RedisVolatileTtl,
}

impl FromStr for Policy {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("policy", text)
    }
}

serde_as_text!(Policy);

impl Policy {
    /// Whether it follows a real server, whose size is its memory setting and whose clock matters.
    pub(in crate::analysis) fn is_real_server(self) -> bool {
        self.is_redis() || self == Self::Memcached
    }

    pub(in crate::analysis) fn is_redis(self) -> bool {
        matches!(self, Self::RedisLru | Self::RedisLfu | Self::RedisRandom) || self.is_volatile()
    }

    /// Whether it evicts only keys that have a TTL.
    pub(in crate::analysis) fn is_volatile(self) -> bool {
        matches!(
            self,
            Self::RedisVolatileLru | Self::RedisVolatileLfu | Self::RedisVolatileRandom | Self::RedisVolatileTtl
        )
    }

    /// Whether its past stops mattering once its contents have turned over a few times. Counts of uses, slab pages and
    /// keys that cannot be evicted all last longer.
    pub(in crate::analysis) fn forgets_quickly(self) -> bool {
        matches!(
            self,
            Self::Lru | Self::Fifo | Self::Random | Self::RandomAdmissionLru | Self::RedisLru | Self::RedisRandom
        )
    }

    /// A Redis's `maxmemory-policy`.
    pub(in crate::analysis) fn redis_setting(self) -> Option<String> {
        let name = self.to_string();
        let setting = name.strip_prefix("redis-")?;
        Some(if self.is_volatile() { setting.into() } else { format!("allkeys-{setting}") })
    }

    /// The one that follows a Redis with this `maxmemory-policy`.
    pub(crate) fn of_redis(setting: &str) -> Option<Self> {
        format!("redis-{}", setting.trim_start_matches("allkeys-")).parse().ok()
    }
}
