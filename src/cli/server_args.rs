//! The options that describe the servers.

use std::path::PathBuf;

use clap::Args;
use skewer::target::{Deployment, Eviction, KeyHash, Protocol, ReadFrom, Target};
use skewer::units::ByteSize;
use skewer::{Result, Workload};

use super::output::Console;
use super::setup::{Label, Setup, Setups};
use super::workload_args::{AS_OTHER_TOOLS, WorkloadArgs};

// The servers, and how to reach them.
#[derive(Args, Default, PartialEq)]
pub(super) struct AccessArgs {
    /// redis://[user:password@]host[:port][/db], rediss://, valkey://, redis+unix:///path,
    /// redis+sentinel://host[:port]/NAME, memcached://host[:port], memcached+unix:///path, host:port, or a throwaway
    /// local:redis, local:valkey, local:memcached or local:builtin
    // Parsed later, since clap would quote a faulty one with its password.
    #[arg(value_name = "TARGET")]
    pub targets: Vec<String>,

    /// User name; the password comes from SKEWER_PASSWORD or the target
    #[arg(long, value_name = "NAME", help_heading = "Servers")]
    user: Option<String>,
    /// A pool's key hash: md5 or fnv1a_64 (twemproxy's default) [default: md5]
    #[arg(long, value_name = "H", help_heading = "Servers")]
    hash: Option<KeyHash>,
    /// Go ahead even if keys that skewer did not write would be evicted, overwritten or deleted
    #[arg(long, help_heading = "Servers")]
    allow_data_loss: bool,
    /// Take a node of a cluster for a server on its own; its redirects are then errors
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    no_cluster: bool,

    /// Use TLS; rediss:// and the options below imply it
    #[arg(long, help_heading = "TLS")]
    tls: bool,
    /// Trust these PEM certificates in place of the system's
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_ca: Option<PathBuf>,
    /// The client's PEM certificate chain
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_cert: Option<PathBuf>,
    /// The client's PEM private key
    #[arg(long, value_name = "FILE", help_heading = "TLS")]
    tls_key: Option<PathBuf>,
    /// The server name to ask for and verify [default: the host]
    #[arg(long, value_name = "NAME", help_heading = "TLS")]
    tls_sni: Option<String>,
    /// Accept any certificate
    #[arg(long, help_heading = "TLS")]
    tls_skip_verify: bool,
}

impl AccessArgs {
    /// Applies every option but the targets, which `compare` reads in a way of its own.
    #[deny(unused_variables)]
    fn without_targets(&self) -> Deployment {
        let Self {
            targets: _,
            user,
            hash,
            allow_data_loss,
            no_cluster,
            tls,
            tls_ca,
            tls_cert,
            tls_key,
            tls_sni,
            tls_skip_verify,
        } = self;
        let mut deployment = Deployment::default();
        deployment.user.clone_from(user);
        deployment.password = password_from_environment().map(Into::into);
        deployment.hash = *hash;
        deployment.allow_data_loss = *allow_data_loss;
        deployment.no_cluster = *no_cluster;
        deployment.tls.enabled = *tls;
        deployment.tls.skip_verify = *tls_skip_verify;
        deployment.tls.sni = tls_sni.clone();
        deployment.tls.ca = tls_ca.clone();
        deployment.tls.cert = tls_cert.clone();
        deployment.tls.key = tls_key.clone();
        deployment
    }

    fn parsed_targets(&self) -> Result<Vec<Target>> {
        self.targets.iter().map(|text| text.parse()).collect()
    }

    pub(super) fn deployment(&self) -> Result<Deployment> {
        let mut deployment = self.without_targets();
        deployment.targets = self.parsed_targets()?;
        Ok(deployment)
    }
}

pub(super) fn password_from_environment() -> Option<String> {
    std::env::var("SKEWER_PASSWORD").ok().filter(|password| !password.is_empty())
}

#[derive(Args, Default, PartialEq)]
pub(super) struct ServerArgs {
    #[command(flatten)]
    pub access: AccessArgs,
    /// resp2 or resp3 for Redis; text, meta or binary for memcached [default: resp2, text]
    #[arg(long, value_name = "P", help_heading = "Servers")]
    protocol: Vec<Protocol>,
    /// Which Redis servers serve reads: primary, replicas or any
    #[arg(long, value_name = "NODES", help_heading = "Servers")]
    read_from: Option<ReadFrom>,
    /// Memory limit of a throwaway server, such as 64mb [default: none for Redis, else 1GiB]
    #[arg(long, value_name = "SIZE", help_heading = "Servers")]
    memory: Vec<ByteSize>,
    /// Eviction policy of a throwaway server, by its Redis name [default: allkeys-lru]
    #[arg(long, value_name = "POLICY", help_heading = "Servers")]
    eviction: Vec<Eviction>,
    /// First remove every key from the servers, skewer's or not
    #[arg(long, help_heading = "Servers")]
    flush: bool,
    /// Send no PING to see that a new connection works
    #[arg(long, help_heading = AS_OTHER_TOOLS)]
    no_ping: bool,
}

impl ServerArgs {
    /// Applies every option but the targets, which `compare` reads in a way of its own.
    #[deny(unused_variables)]
    pub(super) fn apply(&self, setups: &mut Setups) {
        let Self { access, protocol, read_from, memory, eviction, flush, no_ping } = self;
        let mut deployment = access.without_targets();
        deployment.read_from = read_from.unwrap_or_default();
        deployment.flush = *flush;
        deployment.no_ping = *no_ping;
        setups.all.iter_mut().for_each(|setup| setup.deployment = deployment.clone());

        setups.vary("protocol", Label::Value, protocol, |setup, protocol| setup.deployment.protocol = Some(*protocol));
        setups.vary("memory", Label::FlagAndValue, memory, |setup, memory| setup.deployment.memory = Some(*memory));
        setups.vary("eviction", Label::Value, eviction, |setup, eviction| setup.deployment.eviction = Some(*eviction));
    }

    pub(super) fn has_options(&self) -> bool {
        *self != Self::default()
    }

    /// The one setup that these options and the workload's describe.
    pub(super) fn setup(&self, workload: &WorkloadArgs, defaults: Workload, console: &Console) -> Result<Setup> {
        let mut setups = workload.setups(defaults, console)?;
        self.apply(&mut setups);
        let mut setup = setups.only()?;
        setup.deployment.targets = self.access.parsed_targets()?;
        Ok(setup)
    }
}
