//! Which servers to load, and how to reach them.

use std::path::PathBuf;
use std::str::FromStr;

use super::{Password, Target};
use crate::error::{Error, Result};
use crate::protocol::Protocol;
use crate::units::{ByteSize, parse_variant, serde_as_text};

/// The servers under test. The default is a throwaway Redis, or the built-in cache where none is installed.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Deployment {
    /// One server, the members of a pool, seed nodes of a Redis Cluster, or Sentinels that watch one primary.
    pub targets: Vec<Target>,
    /// RESP2 or memcached's text protocol if absent.
    pub protocol: Option<Protocol>,
    /// The user, for targets that name none.
    pub user: Option<String>,
    /// The password, for targets that carry none.
    pub password: Option<Password>,
    /// How to use TLS.
    pub tls: TlsOptions,
    /// How a pool hashes its keys; MD5 if absent.
    pub hash: Option<KeyHash>,
    /// Whether Redis's primaries or their replicas serve reads.
    pub read_from: ReadFrom,
    /// The memory limit of each throwaway server.
    pub memory: Option<ByteSize>,
    /// The eviction policy of each throwaway server.
    pub eviction: Option<Eviction>,
    /// Whether to remove every key from the servers first, skewer's or not.
    pub flush: bool,
    /// Whether keys that skewer did not write may be evicted, overwritten or deleted.
    pub allow_data_loss: bool,
    /// Whether to take a node of a cluster for a server on its own, whose redirects are then errors.
    pub no_cluster: bool,
    /// Whether connections go without the PING that shows that a server answers on them.
    pub no_ping: bool,
}

impl Deployment {
    /// A deployment of these targets, with default options.
    pub fn new(targets: impl IntoIterator<Item = Target>) -> Self {
        Self { targets: targets.into_iter().collect(), ..Self::default() }
    }

    /// Whether skewer starts all of the servers itself.
    pub fn is_throwaway(&self) -> bool {
        self.targets.iter().all(Target::is_throwaway)
    }
}

/// TLS settings. Setting any of them turns TLS on for every target.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TlsOptions {
    /// Use TLS even if nothing else asks for it.
    pub enabled: bool,
    /// PEM certificates to trust in place of the system's.
    pub ca: Option<PathBuf>,
    /// The client's PEM certificate chain.
    pub cert: Option<PathBuf>,
    /// The client's PEM private key, unless `cert` holds it too.
    pub key: Option<PathBuf>,
    /// The name to ask for and verify, in place of the host.
    pub sni: Option<String>,
    /// Accept any certificate.
    pub skip_verify: bool,
}

/// How a pool hashes keys onto its ketama ring.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum KeyHash {
    /// As libmemcached's weighted ketama, and twemproxy's `hash: md5`.
    Md5,
    /// twemproxy's default.
    #[strum(serialize = "fnv1a_64")]
    Fnv1a64,
}

impl FromStr for KeyHash {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("key hash", text)
    }
}

serde_as_text!(KeyHash);

/// Whether Redis's primaries or their replicas serve reads.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
pub enum ReadFrom {
    /// Each key's primary.
    #[default]
    Primary,
    /// Its replicas, or the primary where it has none.
    Replicas,
    /// The primary and its replicas alike.
    Any,
}

impl FromStr for ReadFrom {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("choice of nodes", text)
    }
}

serde_as_text!(ReadFrom);

/// What a full throwaway server does. The names are Redis's.
#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display, strum::VariantArray)]
#[strum(serialize_all = "lowercase")]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Eviction {
    #[strum(serialize = "allkeys-lru")]
    AllKeysLru,
    #[strum(serialize = "allkeys-lfu")]
    AllKeysLfu,
    #[strum(serialize = "allkeys-random")]
    AllKeysRandom,
    #[strum(serialize = "volatile-lru")]
    VolatileLru,
    #[strum(serialize = "volatile-lfu")]
    VolatileLfu,
    #[strum(serialize = "volatile-random")]
    VolatileRandom,
    #[strum(serialize = "volatile-ttl")]
    VolatileTtl,
    NoEviction,
}

impl FromStr for Eviction {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        parse_variant("eviction policy", text)
    }
}

serde_as_text!(Eviction);
