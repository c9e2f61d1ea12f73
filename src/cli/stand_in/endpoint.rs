//! The tools' options for the server, as a deployment.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::Args;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use skewer::result::Layout;
use skewer::target::{Deployment, Protocol, Survey};
use skewer::units::Span;
use skewer::{Error, Result, Workload};

use crate::cli::exit::usage;
use crate::cli::server_args::password_from_environment;

/// The tools wait for a reply forever. This is long enough for any server that is still working.
const TIMEOUT: Duration = Duration::from_secs(60);
const UNSAFE_IN_PATH: &AsciiSet = &NON_ALPHANUMERIC.remove(b'/').remove(b'.').remove(b'-').remove(b'_');

/// The TLS options that both tools spell alike.
#[derive(Args)]
#[command(next_help_heading = "TLS")]
pub(super) struct TlsArgs {
    /// Use TLS
    #[arg(long)]
    pub tls: bool,
    /// The client's PEM certificate
    #[arg(long, value_name = "FILE")]
    pub cert: Option<PathBuf>,
    /// The client's PEM private key
    #[arg(long, value_name = "FILE")]
    pub key: Option<PathBuf>,
    /// The PEM certificates to trust
    #[arg(long, value_name = "FILE")]
    pub cacert: Option<PathBuf>,
    /// The server name to ask for and verify
    #[arg(long, value_name = "NAME")]
    pub sni: Option<String>,
}

pub(super) struct Endpoint<'a> {
    pub host: &'a str,
    pub port: u16,
    /// It wins over the host and the port.
    pub socket: Option<&'a Path>,
    /// It wins over the host, the port and the socket.
    pub uri: Option<&'a str>,
    pub database: u32,
    pub protocol: Option<Protocol>,
    pub user: Option<&'a str>,
    pub password: Option<&'a str>,
    pub tls: &'a TlsArgs,
    pub skips_verifying: bool,
    pub is_cluster: bool,
}

impl Endpoint<'_> {
    fn target(&self) -> Result<String> {
        let Self { host, port, database, .. } = *self;
        let is_redis = self.protocol.is_none_or(|protocol| matches!(protocol, Protocol::Resp2 | Protocol::Resp3));
        let scheme = if is_redis { "redis" } else { "memcached" };
        let with_database = |target: String, separator: &str| match database {
            0 => target,
            _ => format!("{target}{separator}{database}"),
        };
        if let Some(uri) = self.uri {
            let schemes = ["redis", "rediss", "valkey", "valkeys"];
            let Some((_, rest)) = uri.split_once("://").filter(|(scheme, _)| schemes.contains(scheme)) else {
                return usage("-u takes a URI such as redis://user:password@host:6379/0");
            };
            let has_database = rest.trim_end_matches('/').contains('/');
            return Ok(if has_database { uri.into() } else { with_database(uri.trim_end_matches('/').into(), "/") });
        }
        if let Some(socket) = self.socket {
            let path =
                std::path::absolute(socket).or_else(|why| usage(format!("the socket's path is wrong: {why}")))?;
            let path = utf8_percent_encode(&path.to_string_lossy(), UNSAFE_IN_PATH).to_string();
            return Ok(with_database(format!("{scheme}+unix://{path}"), "?db="));
        }
        let host = if host.contains(':') && !host.starts_with('[') { format!("[{host}]") } else { host.into() };
        Ok(with_database(format!("{scheme}://{host}:{port}"), "/"))
    }

    pub(super) fn deployment(&self) -> Result<Deployment> {
        let TlsArgs { tls, cert, key, cacert, sni } = self.tls;
        let is_tls = *tls || self.uri.is_some_and(|uri| uri.starts_with("rediss:") || uri.starts_with("valkeys:"));
        if !is_tls && (self.skips_verifying || sni.is_some() || [cert, key, cacert].into_iter().any(Option::is_some)) {
            return usage("the options for certificates and server names need TLS; add --tls, or drop them");
        }
        let password = self.password.map(String::from).or_else(password_from_environment);
        let mut deployment = Deployment::new([self.target()?.parse()?]);
        deployment.protocol = self.protocol;
        deployment.user = self.user.map(Into::into);
        deployment.password = password.filter(|text| !text.is_empty()).map(Into::into);
        deployment.tls.enabled = *tls;
        deployment.tls.cert.clone_from(cert);
        deployment.tls.key.clone_from(key);
        deployment.tls.ca.clone_from(cacert);
        deployment.tls.sni.clone_from(sni);
        deployment.tls.skip_verify = self.skips_verifying;
        deployment.no_cluster = !self.is_cluster;
        // The tools refuse no write, and PING can be the very load that is counted.
        deployment.allow_data_loss = true;
        deployment.no_ping = true;
        Ok(deployment)
    }
}

/// Asks the servers for these settings, and checks that they are a cluster if `cluster_flag` said so.
pub(super) fn survey(deployment: &Deployment, settings: &[&str], cluster_flag: &str) -> Result<Survey> {
    let survey = deployment.survey(settings, Duration::from_secs(10))?;
    if !deployment.no_cluster && survey.target.layout != Layout::Cluster {
        return Err(Error::Failed(format!("{} is no node of a cluster; drop {cluster_flag}", deployment.targets[0])));
    }
    Ok(survey)
}

pub(super) fn seconds(count: u64) -> Result<Span> {
    format!("{count}s").parse()
}

/// What the workloads of both tools have in common.
pub(super) fn bare_workload() -> Workload {
    let mut workload = Workload::default();
    workload.populate = false;
    workload.timeout = Span(TIMEOUT);
    workload
}
