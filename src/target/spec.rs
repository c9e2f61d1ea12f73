//! Targets as users write them.

use std::fmt;
use std::net::UdpSocket;
use std::path::PathBuf;
use std::str::FromStr;

use percent_encoding::percent_decode_str;
use url::Url;

use crate::error::{Error, Result, require, unknown, usage};

/// A password. It has no `Display`, and its `Debug` shows nothing.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(pub(super) String);

impl From<String> for Password {
    fn from(password: String) -> Self {
        Self(password)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(***)")
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Family {
    Redis,
    Memcached,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Address {
    /// The host is as typed, without the brackets of an IPv6 address.
    Tcp {
        host: String,
        port: u16,
    },
    Unix(PathBuf),
}

impl Address {
    /// Whether this machine has an address to reach it from. The kernel gives the same error for lack of one, as with
    /// IPv6 turned off, as for lack of a port. Connecting a UDP socket sends nothing, and uses no TCP port.
    pub(super) fn has_source_address(&self) -> bool {
        let Self::Tcp { host, port } = self else { return false };
        let can_connect_from =
            |any: &str| UdpSocket::bind(any).and_then(|socket| socket.connect((&**host, *port))).is_ok();
        can_connect_from("0.0.0.0:0") || can_connect_from("[::]:0")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp { host, port } if host.contains(':') => write!(f, "[{host}]:{port}"),
            Self::Tcp { host, port } => write!(f, "{host}:{port}"),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

/// All that a target's URL says about a running server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Endpoint {
    /// Unknown for a bare `host:port`.
    pub family: Option<Family>,
    pub address: Address,
    pub tls: bool,
    pub user: Option<String>,
    pub password: Option<Password>,
    pub database: u32,
    pub weight: u32,
    /// What the ketama ring calls the server, in place of its address.
    pub ring_name: Option<String>,
    /// If the address is a Sentinel's, the name of the primary to ask it for. It is empty if the user left it out.
    pub primary_name: Option<String>,
}

impl Endpoint {
    pub(super) fn new(family: Option<Family>, address: Address) -> Self {
        Self {
            family,
            address,
            tls: false,
            user: None,
            password: None,
            database: 0,
            weight: 1,
            ring_name: None,
            primary_name: None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "lowercase")]
pub(super) enum LocalKind {
    #[strum(serialize = "local:redis")]
    Redis,
    #[strum(serialize = "local:valkey")]
    Valkey,
    #[strum(serialize = "local:memcached")]
    Memcached,
    #[strum(serialize = "local:builtin")]
    Builtin,
}

/// Whether skewer starts a server itself, or finds it running.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Location {
    Local(LocalKind),
    Remote(Endpoint),
}

impl LocalKind {
    pub(super) fn family(self) -> Family {
        match self {
            Self::Redis | Self::Valkey | Self::Builtin => Family::Redis,
            Self::Memcached => Family::Memcached,
        }
    }
}

impl Location {
    /// Its endpoint and the name of the primary, if it is a Sentinel.
    pub(super) fn as_sentinel(&self) -> Option<(&Endpoint, &str)> {
        let Self::Remote(endpoint) = self else { return None };
        Some((endpoint, endpoint.primary_name.as_deref()?))
    }

    pub(super) fn family(&self) -> Option<Family> {
        match self {
            Self::Local(kind) => Some(kind.family()),
            Self::Remote(endpoint) => endpoint.family,
        }
    }
}

/// A server to load: a URL such as `redis://host:6379/0`, `redis+sentinel://host/NAME` or `memcached://host`, a bare
/// `host:port`, or a throwaway `local:redis`, `local:valkey`, `local:memcached` or `local:builtin`. It displays without
/// its password.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Target {
    pub(super) location: Location,
    shown: String,
}

impl Target {
    /// Whether skewer starts this server itself.
    pub fn is_throwaway(&self) -> bool {
        matches!(self.location, Location::Local(_))
    }
}

/// `text` without the credentials of any target in it.
pub fn without_passwords(text: &str) -> String {
    // Some clients take a password as a query parameter, so users may try that too.
    let query = ["?password=", "&password=", "?pass=", "&pass="].iter().filter_map(|name| text.find(name)).min();
    let text = &text[..query.unwrap_or(text.len())];
    let Some((before, location)) = text.rsplit_once('@').filter(|_| text.contains(':')) else { return text.into() };
    match before.split_once("://") {
        Some((scheme, path)) if scheme.ends_with("unix") && path.starts_with('/') => text.into(),
        Some((scheme, _)) => format!("{scheme}://{location}"),
        None => location.into(),
    }
}

fn decoded(text: &str) -> String {
    percent_decode_str(text).decode_utf8_lossy().into_owned()
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Transport {
    Tcp,
    Tls,
    Unix,
    /// TCP, to the server that a Sentinel names.
    Sentinel,
}

/// What the part of a URL before `://` stands for.
struct Scheme {
    name: &'static str,
    family: Family,
    transport: Transport,
}

const SCHEMES: &[Scheme] = &[
    Scheme { name: "redis", family: Family::Redis, transport: Transport::Tcp },
    Scheme { name: "rediss", family: Family::Redis, transport: Transport::Tls },
    Scheme { name: "redis+unix", family: Family::Redis, transport: Transport::Unix },
    Scheme { name: "redis+sentinel", family: Family::Redis, transport: Transport::Sentinel },
    Scheme { name: "valkey", family: Family::Redis, transport: Transport::Tcp },
    Scheme { name: "valkeys", family: Family::Redis, transport: Transport::Tls },
    Scheme { name: "valkey+unix", family: Family::Redis, transport: Transport::Unix },
    Scheme { name: "valkey+sentinel", family: Family::Redis, transport: Transport::Sentinel },
    Scheme { name: "memcached", family: Family::Memcached, transport: Transport::Tcp },
    Scheme { name: "memcached+tls", family: Family::Memcached, transport: Transport::Tls },
    Scheme { name: "memcached+unix", family: Family::Memcached, transport: Transport::Unix },
];

impl Scheme {
    fn named(name: &str) -> Result<&'static Self> {
        let found = SCHEMES.iter().find(|scheme| scheme.name == name);
        found.ok_or_else(|| unknown("scheme", name, &SCHEMES.iter().map(|scheme| scheme.name).collect::<Vec<_>>()))
    }
}

/// `shown` is `text` without its credentials. They are cut off by hand, so that a password may hold `/`, `?`,
/// `#` or `@` unescaped and never ends up in a message as part of a host.
fn parse_endpoint(text: &str, shown: &str) -> Result<Endpoint> {
    let invalid = |why: &dyn fmt::Display| {
        usage!("'{shown}' is not a target ({why}); write redis://host:port, memcached://host:port or local:redis")
    };
    let (scheme, location) = shown.split_once("://").unwrap_or(("", shown));
    let scheme = if scheme.is_empty() { None } else { Some(Scheme::named(&scheme.to_lowercase())?) };
    let family = scheme.map(|scheme| scheme.family);
    let transport = scheme.map_or(Transport::Tcp, |scheme| scheme.transport);
    let url = Url::parse(&format!("any://{location}")).map_err(|why| invalid(&why))?;
    let is_unix = transport == Transport::Unix;
    let is_sentinel = transport == Transport::Sentinel;
    let default_port = match family {
        Some(Family::Memcached) => 11211,
        _ if is_sentinel => 26379,
        _ => 6379,
    };
    let address = match (url.host_str(), url.port(), family) {
        (None, ..) if is_unix && url.path().len() > 1 => Address::Unix(decoded(url.path()).into()),
        _ if is_unix => return Err(invalid(&"a socket needs three slashes and its full path")),
        (None, ..) => return Err(invalid(&"no host")),
        (_, None, None) => return Err(invalid(&"no scheme and no port")),
        (Some(host), port, _) => {
            Address::Tcp { host: host.trim_matches(['[', ']']).into(), port: port.unwrap_or(default_port) }
        }
    };
    let mut endpoint = Endpoint::new(family, address);
    endpoint.tls = transport == Transport::Tls;

    let after_scheme = text.split_once("://").map_or(text, |(_, rest)| rest);
    if let Some((credentials, _)) = after_scheme.rsplit_once('@').filter(|_| !shown.contains('@')) {
        let (user, password) = credentials.split_once(':').unwrap_or(("", credentials));
        endpoint.user = Some(decoded(user)).filter(|user| !user.is_empty());
        endpoint.password = Some(Password(decoded(password))).filter(|password| !password.0.is_empty());
    }
    require!(
        text.ends_with(location) && !text.contains("password="),
        "a password cannot be a query parameter; write redis://:PASSWORD@host, or set SKEWER_PASSWORD"
    );
    let number =
        |text: &str, what: &str| text.parse::<u32>().map_err(|_| invalid(&format!("the {what} is not a number")));
    if is_sentinel {
        endpoint.primary_name = Some(decoded(url.path().trim_matches('/')));
    } else if !is_unix && url.path().len() > 1 {
        endpoint.database = number(&url.path()[1..], "database")?;
    }
    for (name, value) in url.query_pairs() {
        match &*name {
            "db" => endpoint.database = number(&value, "database")?,
            _ if is_sentinel => return Err(unknown("parameter of a Sentinel target", &name, &["db"])),
            "weight" => endpoint.weight = number(&value, "weight")?,
            "name" => endpoint.ring_name = Some(value.into_owned()),
            _ => return Err(unknown("target parameter", &name, &["weight", "name", "db"])),
        }
    }
    require!(endpoint.weight > 0, "the weight of '{shown}' must be at least 1");
    Ok(endpoint)
}

impl FromStr for Target {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let shown = without_passwords(text);
        let location = match shown.strip_prefix("local:") {
            Some("redis") => Location::Local(LocalKind::Redis),
            Some("valkey") => Location::Local(LocalKind::Valkey),
            Some("memcached") => Location::Local(LocalKind::Memcached),
            Some("builtin") => Location::Local(LocalKind::Builtin),
            Some(other) => return Err(unknown("local server", other, &["redis", "valkey", "memcached", "builtin"])),
            None => Location::Remote(parse_endpoint(text, &shown)?),
        };
        Ok(Self { location, shown })
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.shown)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn endpoint(text: &str) -> Endpoint {
        parse_endpoint(text, &without_passwords(text)).unwrap()
    }

    #[test]
    fn every_form_gives_its_address() {
        for (text, address) in [
            ("redis://cache", "cache:6379"),
            ("valkey://[::1]:7000/2", "[::1]:7000"),
            ("memcached://Cache?weight=3", "Cache:11211"),
            ("valkey+sentinel://:pw@watcher/main?db=1", "watcher:26379"),
            ("10.0.0.1:1", "10.0.0.1:1"),
            ("redis+unix:///run/a@b.sock", "/run/a@b.sock"),
            ("redis+unix://me:pw@/run/r.sock?db=1", "/run/r.sock"),
        ] {
            assert_eq!(endpoint(text).address.to_string(), address);
        }
    }

    #[test]
    fn a_password_may_hold_anything_and_is_never_shown() {
        let text = "rediss://me:s3/c#r@t%20?@host/4";
        let parsed = endpoint(text);
        assert_eq!((parsed.user.as_deref(), parsed.database, parsed.tls), (Some("me"), 4, true));
        assert_eq!(parsed.password, Some(Password("s3/c#r@t ?".into())));
        assert_eq!(text.parse::<Target>().unwrap().to_string(), "rediss://host/4");
        assert_eq!("s3cret@host:1".parse::<Target>().unwrap().to_string(), "host:1");
        for bad in
            ["redis://:s3cret@host:port", "redix://:s3cret@host", "me:s3cret@host", "redis://h?password=a@s3cret"]
        {
            assert!(!bad.parse::<Target>().unwrap_err().to_string().contains("s3cret"), "{bad}");
        }
    }
}
