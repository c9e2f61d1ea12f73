//! Finds the replicas of a standalone primary and keeps their list up to date. Waits for any replicas to catch up.

use std::time::{Duration, Instant};

use futures_util::future::join_all;
use tokio::time::{sleep, timeout};

use super::admin::AdminResult;
use super::statistics::StatFields;
use super::topology::{REFRESH_PAUSE, REFRESH_TIMEOUT};
use super::{Admin, ReadFrom, Server, Topology, cluster};
use crate::error::{Result, failed, require, usage};

/// Redis waits 5 s by default before it starts a replica's first synchronisation.
const REPLICA_TIMEOUT: Duration = Duration::from_secs(15);
/// No worker notices a replica that has returned or is new, so the list is also read unasked.
const LISTING_PAUSE: Duration = Duration::from_secs(1);
/// A replica reports every second. Its primary lists a frozen one as online for a minute.
const LONGEST_SILENCE_S: u64 = 3;
/// After a failover, the other replicas go on serving while Sentinel points them to the new primary.
const HANDOVER: Duration = Duration::from_secs(5);

/// A replica as its primary lists it.
struct Listed {
    server: Server,
    is_online: bool,
    is_silent: bool,
}

/// What INFO says about replication.
struct Replication {
    /// The address of its own primary, if it is a replica.
    follows: Option<String>,
    is_linked: bool,
    /// Names the data set. A primary and its replicas have the same.
    id: Option<String>,
    replicas: Vec<Listed>,
}

impl Replication {
    fn parse(info: &str, server: &Server) -> Self {
        let fields = StatFields::of_info(info);
        let listed = |name: String| {
            Some(Listed {
                server: server.sibling(fields.part_text(&name, "ip")?, fields.part_text(&name, "port")?.parse().ok()?),
                is_online: fields.part_text(&name, "state") == Some("online"),
                is_silent: fields.part(&name, "lag").is_some_and(|lag| lag > LONGEST_SILENCE_S),
            })
        };
        let names = (0..).map(|index| format!("slave{index}")).take_while(|name| fields.text(name).is_some());
        Self {
            follows: fields
                .text("master_host")
                .zip(fields.number("master_port"))
                .map(|(host, port)| server.sibling(host, port as u16).address.to_string()),
            is_linked: fields.text("master_link_status") == Some("up"),
            id: fields.text("master_replid").map(String::from),
            replicas: names.filter_map(listed).collect(),
        }
    }

    /// Whether it holds the data of `primary`. Behind NAT, a listed address can lead to some other server.
    fn is_copy_of(&self, primary: &Self) -> bool {
        self.is_linked && self.id.as_ref().zip(primary.id.as_ref()).is_none_or(|(own, wanted)| own == wanted)
    }
}

impl Admin {
    async fn replication(&mut self) -> AdminResult<Replication> {
        let (info,): (String,) = self.query(redis::pipe().cmd("INFO").arg("replication")).await?;
        Ok(Replication::parse(&info, &self.server))
    }
}

/// The replicas that can serve reads. It waits a while for those that are still synchronising.
pub(super) async fn find(primary: &Server) -> Result<Vec<Server>> {
    let address = &primary.address;
    let deadline = Instant::now() + REPLICA_TIMEOUT;
    loop {
        let own = Admin::ask(primary, Admin::replication).await.map_err(|why| {
            usage!(
                "--read-from needs the replicas of {address}, and INFO failed ({why}); allow it, or drop --read-from"
            )
        })?;
        require!(
            own.follows.is_none(),
            "{address} is a replica; name its primary, {}, or drop --read-from to load this replica alone",
            own.follows.unwrap_or_default()
        );
        let alive: Vec<&Listed> =
            own.replicas.iter().filter(|listed| !(listed.is_online && listed.is_silent)).collect();
        let answers = join_all(alive.iter().map(|listed| check_announced(&listed.server, primary))).await;
        let mut ready = Vec::new();
        for (listed, answer) in alive.iter().zip(answers) {
            let is_ready = answer?.is_some_and(|replica| replica.is_copy_of(&own)) && listed.is_online;
            ready.extend(is_ready.then(|| listed.server.clone()));
        }
        if ready.len() == alive.len() || Instant::now() >= deadline {
            return Ok(ready);
        }
        sleep(REFRESH_PAUSE).await;
    }
}

/// Fails if the listed address does not lead to a replica, and says where that address came from.
async fn check_announced(replica: &Server, primary: &Server) -> Result<Option<Replication>> {
    let origin = format!("{} lists this address as its replica", primary.address);
    let problem = match replica.connect().await {
        Err(error) if error.is_final() => return Err(failed!("{}. {origin}", error.message)),
        Err(error) => error.message,
        Ok(_) => match Admin::ask(replica, Admin::replication).await {
            Ok(Replication { follows: None, .. }) => format!("{} is not a replica", replica.address),
            answer => return Ok(answer.ok()),
        },
    };
    Err(failed!(
        "{problem}. {origin}. Behind NAT, Docker or a tunnel, set replica-announce-ip and replica-announce-port on \
         each replica, or run skewer inside that network"
    ))
}

/// Reads the list again. `kept` is a connection to the primary from last time. If it does not answer, the list stays.
async fn refresh(topology: &Topology, kept: &mut Option<Admin>, may_drop: bool) -> Option<()> {
    let primary = topology.only_primary()?;
    let list = async {
        let mut admin = match kept.take().filter(|admin| admin.server.address == primary.address) {
            Some(admin) => admin,
            None => Admin::connect(&primary).await.ok()?,
        };
        let own = admin.replication().await.ok()?;
        *kept = Some(admin);
        Some(own)
    };
    let own = timeout(REFRESH_TIMEOUT, list).await.ok()??;
    let mut replicas = topology.replicas();
    let usable =
        || own.replicas.iter().filter(|listed| listed.is_online && !listed.is_silent).map(|listed| &listed.server);
    replicas.retain(|known| !may_drop || usable().any(|server| server.address == known.address));

    let if_ready = async |server: &Server| {
        let replica = timeout(REFRESH_TIMEOUT, Admin::ask(server, Admin::replication)).await.ok()?.ok()?;
        replica.is_copy_of(&own).then(|| server.clone())
    };
    let new = usable().filter(|server| replicas.iter().all(|known| known.address != server.address));
    let ready = join_all(new.map(if_ready)).await;
    replicas.extend(ready.into_iter().flatten());
    topology.set_replicas(&primary, replicas);
    Some(())
}

/// Keeps reads away from a replica while it is gone.
pub(super) async fn follow(topology: &Topology) {
    if topology.read_from() == ReadFrom::Primary {
        return;
    }
    let primary_address = || topology.only_primary().map(|primary| primary.address);
    let (mut kept, mut primary) = (None, primary_address());
    let (mut listed_at, mut handover_end) = (Instant::now(), Instant::now());
    loop {
        sleep(REFRESH_PAUSE).await;
        if primary != primary_address() {
            (primary, handover_end) = (primary_address(), Instant::now() + HANDOVER);
        }
        // A cluster that gave itself away by redirecting has no one primary, and needs the request for itself.
        if primary.is_some() && (topology.take_refresh_request() || listed_at.elapsed() >= LISTING_PAUSE) {
            refresh(topology, &mut kept, Instant::now() >= handover_end).await;
            listed_at = Instant::now();
        }
    }
}

/// Waits a while for the replicas that will serve reads to hold what their primaries hold now.
pub(crate) async fn await_replicas(topology: &Topology) {
    if topology.read_from() == ReadFrom::Primary {
        return;
    }
    if topology.only_primary().is_some() {
        refresh(topology, &mut None, true).await;
    } else {
        cluster::refresh(topology, &mut 0).await;
    }
    let (routes, server_count) = topology.routes();
    let deadline = Instant::now() + REPLICA_TIMEOUT;
    let catch_up = async |replica: usize| {
        let offset =
            async |index| Admin::ask(&topology.server(index), Admin::sample).await.map(|s| s.replication_offset);
        let wanted = offset(routes.primary_of(replica)?).await.ok()??;
        while offset(replica).await.ok()?.is_none_or(|own| own < wanted) && Instant::now() < deadline {
            sleep(REFRESH_PAUSE / 5).await;
        }
        Some(())
    };
    join_all((0..server_count).map(catch_up)).await;
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocol::Protocol;
    use crate::target::spec::Address;

    #[test]
    fn replicas_are_read_with_their_state() {
        let info = "role:master\r\nslave0:ip=::1,port=7001,state=online,offset=9,lag=0\r\n\
                    slave1:ip=b,port=99999,state=online\r\nslave2:ip=c,port=7003,state=wait_bgsave,offset=0,lag=9\r\n";
        let primary = Server::new(Address::Tcp { host: "a".into(), port: 1 }, Protocol::Resp2, Duration::ZERO);
        let state = |listed: &Listed| (listed.server.address.to_string(), listed.is_online, listed.is_silent);
        let listed: Vec<_> = Replication::parse(info, &primary).replicas.iter().map(state).collect();
        assert_eq!(listed, [("[::1]:7001".into(), true, false), ("c:7003".into(), false, true)]);
    }
}
