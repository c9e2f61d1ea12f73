//! One server, and the settings for connecting to it.

use std::time::Duration;

use tokio_rustls::TlsConnector;

use super::Password;
use super::spec::Address;
use crate::protocol::Protocol;

/// A server's address, protocol and credentials. `handshake.rs` connects to it.
#[derive(Clone)]
pub(crate) struct Server {
    pub address: Address,
    pub protocol: Protocol,
    pub(super) tls: Option<TlsConnector>,
    /// The name on the certificate, if it is not the host.
    pub(super) tls_name: Option<String>,
    pub(super) user: Option<String>,
    pub(super) password: Option<Password>,
    pub(super) database: u32,
    /// Lets a cluster replica serve reads.
    pub(super) read_only: bool,
    /// Ends the handshake with a GET in place of a PING, for proxies that hang up on anything but data commands.
    pub(super) probe_with_get: bool,
    /// Leaves out that end of the handshake.
    pub(super) skips_probe: bool,
    pub(super) timeout: Duration,
}

impl Server {
    pub(super) fn new(address: Address, protocol: Protocol, timeout: Duration) -> Self {
        Self {
            address,
            protocol,
            tls: None,
            tls_name: None,
            user: None,
            password: None,
            database: 0,
            read_only: false,
            probe_with_get: false,
            skips_probe: false,
            timeout,
        }
    }

    /// Another server that is reached in the same way, such as a node of the same cluster. An empty host means this one's.
    pub(super) fn sibling(&self, host: &str, port: u16) -> Self {
        let own_host = match &self.address {
            Address::Tcp { host, .. } => host.as_str(),
            Address::Unix(_) => "127.0.0.1",
        };
        let host = if host.is_empty() { own_host } else { host };
        // Nodes announce addresses, while their certificates carry the name by which the seed was reached.
        let is_ip = |host: &str| host.parse::<std::net::IpAddr>().is_ok();
        let tls_name = self.tls_name.clone().or((is_ip(host) && !is_ip(own_host)).then(|| own_host.to_owned()));
        Self { address: Address::Tcp { host: host.into(), port }, tls_name, ..self.clone() }
    }

    /// How many bytes one write may hold before no further request is added to it.
    pub(crate) fn batch_bytes(&self) -> usize {
        // memcached 1.6.18 stalls on requests that share a 16KiB TLS record with the end of a split value.
        if self.tls.is_some() && !self.protocol.is_redis() { 8 << 10 } else { 64 << 10 }
    }

    /// The same server, for a connection to another database.
    pub(crate) fn with_database(&self, database: u32) -> Self {
        Self { database, ..self.clone() }
    }

    pub(crate) fn database(&self) -> u32 {
        self.database
    }
}
