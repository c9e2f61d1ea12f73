//! Asks Sentinels which server is the primary, at the start and all through a run.

use std::collections::HashMap;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use redis::Value;
use tokio::time::{sleep, timeout};

use super::admin::AdminResult;
use super::handshake::Cause;
use super::topology::{REFRESH_PAUSE, REFRESH_TIMEOUT};
use super::{Admin, Password, Server, Topology};
use crate::error::{Error, Result, failed, usage};
use crate::protocol::Protocol;

const PASSWORD_VARIABLE: &str = "SKEWER_SENTINEL_PASSWORD";
/// Bounds what a Sentinel that keeps naming others can make us try.
const MOST_SENTINELS: usize = 64;
/// Sentinels announce themselves every 2 s, so asking for them more often finds nothing new.
const POLLS_BETWEEN_LISTINGS: u64 = 20;
const ESCAPED_IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

/// What a Sentinel says about a primary or about another Sentinel.
type Fields = HashMap<String, String>;

/// One Sentinel's view of the primary.
struct View {
    host: String,
    port: u16,
    /// Grows with each failover.
    epoch: u64,
    is_down: bool,
}

impl Admin {
    async fn sentinel<T: redis::FromRedisValue>(&mut self, arguments: &[&str]) -> AdminResult<T> {
        self.query(redis::pipe().cmd("SENTINEL").arg(arguments)).await.map(|(reply,)| reply)
    }

    /// The names of the primaries that it watches.
    async fn primary_names(&mut self) -> AdminResult<Vec<String>> {
        let primaries: Vec<Fields> = self.sentinel(&["MASTERS"]).await?;
        let mut names: Vec<String> = primaries.into_iter().filter_map(|mut fields| fields.remove("name")).collect();
        names.sort();
        Ok(names)
    }

    /// `None` if it watches no primary of this name.
    async fn view_of(&mut self, name: &str) -> AdminResult<Option<View>> {
        // These fields keep the old address until a failover has ended, and an ACL may withhold them.
        let fields: Fields = self.sentinel(&["MASTER", name]).await.unwrap_or_default();
        let address: Option<(String, u16)> = self.sentinel(&["GET-MASTER-ADDR-BY-NAME", name]).await?;
        Ok(address.map(|(host, port)| View {
            host,
            port,
            epoch: fields.get("config-epoch").and_then(|epoch| epoch.parse().ok()).unwrap_or(0),
            is_down: fields.get("flags").is_some_and(|flags| flags.split(',').any(|flag| flag == "s_down")),
        }))
    }

    /// A server that will not tell its role is taken at the Sentinel's word.
    async fn may_be_primary(&mut self) -> AdminResult<bool> {
        let role = self.query::<(Vec<Value>,)>(redis::pipe().cmd("ROLE")).await.ok();
        let role = role.and_then(|(reply,)| redis::from_redis_value_ref::<String>(reply.first()?).ok());
        Ok(role.is_none_or(|role| role == "master"))
    }
}

/// How to speak to a Sentinel at this address. The credentials, database and protocol are meant for the data servers.
fn anonymous(server: &Server) -> Server {
    Server { user: None, password: None, database: 0, protocol: Protocol::Resp2, ..server.clone() }
}

/// The targets that this Sentinel can serve, as the end of a message.
async fn remedy(admin: &mut Admin) -> String {
    let address = admin.server.address.clone();
    let url = |name: &String| format!("redis+sentinel://{address}/{}", utf8_percent_encode(name, ESCAPED_IN_NAME));
    let tls = if admin.server.tls.is_some() { ", with --tls" } else { "" };
    match admin.primary_names().await {
        Ok(names) if names.is_empty() => "it watches none yet, so add one with SENTINEL MONITOR".into(),
        Ok(names) => format!("use {}{tls}", names.iter().map(url).collect::<Vec<_>>().join(" or ")),
        Err(_) => {
            format!("use redis+sentinel://{address}/NAME{tls}, with the name after `sentinel monitor` in its file")
        }
    }
}

/// Fails if a server that was named as an ordinary target is a Sentinel.
pub(super) async fn refuse_as_target(server: &Server) -> Result<()> {
    let check =
        async |admin: &mut Admin| Ok(if admin.sample().await?.is_sentinel { Some(remedy(admin).await) } else { None });
    match Admin::ask(server, check).await {
        Ok(Some(remedy)) => {
            Err(usage!("{} is a Sentinel, which holds no keys but names a primary; {remedy}", server.address))
        }
        _ => Ok(()),
    }
}

/// The same, for a server that has refused the credentials or the database, as a Sentinel would.
pub(super) async fn refuse_as_target_anonymously(server: &Server) -> Result<()> {
    if server.password.is_none() && server.user.is_none() && server.database == 0 {
        return Ok(());
    }
    refuse_as_target(&anonymous(server)).await
}

struct Sentinel {
    /// Its address, with the settings for the data servers.
    server: Server,
    admin: Option<Admin>,
}

impl Sentinel {
    /// Sends a password only to a Sentinel that asks for one.
    async fn connect(&self) -> Result<Admin> {
        let mut server = anonymous(&self.server);
        match server.connect().await {
            Ok(_) => {}
            Err(error) if error.cause == Cause::NeedsPassword => {
                (server.user, server.password) = match std::env::var(PASSWORD_VARIABLE) {
                    Ok(password) if !password.is_empty() => (None, Some(Password(password))),
                    _ => (self.server.user.clone(), self.server.password.clone()),
                };
                let problem = match server.connect().await.map_err(|error| error.cause) {
                    Err(Cause::NeedsPassword) => Some("needs a password (NOAUTH)"),
                    Err(Cause::Rejected) => Some("refused the password (authentication failed)"),
                    _ => None,
                };
                if let Some(problem) = problem {
                    return Err(failed!(
                        "the Sentinel at {} {problem}; set its own in {PASSWORD_VARIABLE}",
                        server.address
                    ));
                }
            }
            Err(error) => return Err(failed!("the Sentinel at {}", error.message)),
        }
        Admin::connect(&server).await.map_err(|why| failed!("the Sentinel at {why}"))
    }

    /// Asks on the kept connection. It is taken out while in use, so that a timeout leaves no half-read one behind.
    async fn view_of(&mut self, name: &str) -> Result<View> {
        let mut admin = match self.admin.take() {
            Some(admin) => admin,
            None => self.connect().await?,
        };
        let address = &self.server.address;
        match admin.view_of(name).await {
            Ok(Some(view)) => {
                self.admin = Some(admin);
                Ok(view)
            }
            Ok(None) if name.is_empty() => {
                Err(usage!("the target names no primary for the Sentinel at {address}; {}", remedy(&mut admin).await))
            }
            Ok(None) => {
                Err(usage!("the Sentinel at {address} watches no primary named '{name}'; {}", remedy(&mut admin).await))
            }
            Err(_) if admin.sample().await.is_ok_and(|sample| !sample.is_sentinel) => Err(usage!(
                "{address} is not a Sentinel; load it as redis://{address}, or name a Sentinel, usually on port 26379"
            )),
            Err(why) => Err(failed!(
                "{address} did not name the primary ({why}); check that it is a Sentinel, and allows the command SENTINEL"
            )),
        }
    }
}

/// The Sentinels that watch one primary. Any of them will do.
pub(super) struct Sentinels {
    name: String,
    all: Vec<Sentinel>,
    /// The one that is asked.
    current: usize,
    /// The epoch of the primary that is in use.
    epoch: u64,
}

impl Sentinels {
    /// `servers` have the Sentinels' addresses, and the settings for the data servers.
    pub(super) fn new(name: &str, servers: Vec<Server>) -> Self {
        let all = servers.into_iter().map(|server| Sentinel { server, admin: None }).collect();
        Self { name: name.into(), all, current: 0, epoch: 0 }
    }

    /// The primary, from the first Sentinel that names one that answers as such.
    pub(super) async fn find_primary(&mut self) -> Result<Server> {
        let mut problem = None;
        let mut refused = Vec::new();
        let mut index = 0;
        // The list grows on the way, so that another Sentinel can correct one that is out of date.
        while let Some(sentinel) = self.all.get_mut(index) {
            self.current = index;
            index += 1;
            match sentinel.view_of(&self.name).await {
                Ok(view) => {
                    self.learn_others().await;
                    if refused.contains(&(view.host.clone(), view.port)) {
                        continue;
                    }
                    match self.check_primary(&view).await {
                        Ok(primary) => {
                            self.epoch = view.epoch;
                            return Ok(primary);
                        }
                        Err(error) => problem = Some(error),
                    }
                    refused.push((view.host, view.port));
                }
                // A Sentinel that answers says more than a dead one.
                Err(error @ Error::Usage(_)) if refused.is_empty() => problem = Some(error),
                Err(error) => problem = problem.or(Some(error)),
            }
        }
        Err(problem.unwrap_or_else(|| usage!("name a Sentinel")))
    }

    fn server_in(&self, view: &View) -> Server {
        self.all[self.current].server.sibling(&view.host, view.port)
    }

    async fn check_primary(&self, view: &View) -> Result<Server> {
        let primary = self.server_in(view);
        let origin = format!("The Sentinel at {} names it as '{}'", self.all[self.current].server.address, self.name);
        match primary.connect().await {
            Ok(_) => {}
            Err(error) if error.is_final() => return Err(failed!("{}. {origin}", error.message)),
            Err(error) if view.is_down => {
                return Err(failed!("{}. {origin}, and finds it down too; wait for a failover", error.message));
            }
            Err(error) => {
                return Err(failed!(
                    "{}. {origin}. Behind NAT, Docker or a tunnel, give `sentinel monitor` and replica-announce-ip \
                     addresses that clients can reach, or run skewer inside that network",
                    error.message
                ));
            }
        }
        if Admin::ask(&primary, Admin::may_be_primary).await == Ok(false) {
            return Err(failed!("{} is not a primary. {origin}; try again once a failover has ended", primary.address));
        }
        Ok(primary)
    }

    /// Adds the Sentinels that the current one knows of, so that its death does not matter.
    async fn learn_others(&mut self) {
        let Sentinel { server, admin: Some(admin) } = &mut self.all[self.current] else { return };
        let listed: Vec<Fields> = admin.sentinel(&["SENTINELS", &self.name]).await.unwrap_or_default();
        let parse = |fields: &Fields| Some(server.sibling(fields.get("ip")?, fields.get("port")?.parse().ok()?));
        for server in listed.iter().filter_map(parse).collect::<Vec<_>>() {
            if self.all.len() < MOST_SENTINELS && self.all.iter().all(|known| known.server.address != server.address) {
                self.all.push(Sentinel { server, admin: None });
            }
        }
    }

    /// Keeps the topology's primary the one that the Sentinels name.
    pub(super) async fn follow(mut self, topology: &Topology) {
        for polls in 1_u64.. {
            sleep(REFRESH_PAUSE).await;
            if !self.poll(topology).await {
                self.current = (self.current + 1) % self.all.len();
            } else if polls % POLLS_BETWEEN_LISTINGS == 0 {
                let _ = timeout(REFRESH_TIMEOUT, self.learn_others()).await;
            }
        }
    }

    /// Says whether to stay with this Sentinel. One that finds the primary down may be cut off from the others, and
    /// never hear of their failover.
    async fn poll(&mut self, topology: &Topology) -> bool {
        let Ok(Ok(view)) = timeout(REFRESH_TIMEOUT, self.all[self.current].view_of(&self.name)).await else {
            return false;
        };
        let (named, Some(in_use)) = (self.server_in(&view), topology.only_primary()) else { return true };
        if named.address == in_use.address {
            self.epoch = self.epoch.max(view.epoch);
            return !view.is_down;
        }
        let serves = async |server: &Server| {
            timeout(REFRESH_TIMEOUT, Admin::ask(server, Admin::may_be_primary)).await == Ok(Ok(true))
        };
        // An older epoch is from before the failover, unless the Sentinels have been set up anew.
        if (view.epoch < self.epoch && serves(&in_use).await) || !serves(&named).await {
            return false;
        }
        self.epoch = view.epoch;
        topology.promote(named);
        true
    }
}
