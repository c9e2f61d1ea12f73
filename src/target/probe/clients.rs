//! What a connection takes: keeps a few busy until the server has trimmed their buffers, and sees what closing them frees.

use std::time::{Duration, Instant};

use redis::{Cmd, Pipeline};

use super::meter::{info, used_bytes};
use crate::target::admin::AdminResult;
use crate::target::statistics::StatFields;
use crate::target::{Admin, Server};

const CLIENTS_OF_EACH_KIND: usize = 2;
/// More than a shared buffer for requests holds.
const MOST_FLOOD_BYTES: u64 = 20 << 10;
/// A connection may keep a buffer as large as its last value. Larger values are taken to be of this size.
pub(super) const MOST_BUFFERED_BYTES: u64 = 256 << 10;
/// How often a server tends its clients by default: its `hz`.
const USUAL_TICKS_PER_S: u32 = 10;
const CLIENTS_TENDED_PER_TICK: u64 = 5;
const MOST_CLOSING_TIME: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_millis(10);
/// A figure beyond these is the doing of other clients.
const PLAUSIBLE_BYTES: std::ops::Range<i64> = 200..400_000;

async fn connected_clients(admin: &mut Admin) -> AdminResult<u64> {
    Ok(StatFields::of_info(&info(admin, "clients").await?).number("connected_clients").unwrap_or(0))
}

/// How many ticks of the server's timer pass until it has trimmed a new connection's buffers, and how long each takes.
async fn ticks_until_trimmed(admin: &mut Admin) -> AdminResult<(u64, Duration)> {
    let told = StatFields::of_info(&info(admin, "server").await?).number("hz");
    let ticks_per_s = told.map_or(USUAL_TICKS_PER_S, |hz| hz.clamp(1, USUAL_TICKS_PER_S.into()) as u32);
    // It tends all clients within a second, and trims a buffer the second time.
    let round = connected_clients(admin).await?.div_ceil(CLIENTS_TENDED_PER_TICK).clamp(1, ticks_per_s.into());
    Ok((2 * round + 1, Duration::from_secs(1) / ticks_per_s))
}

/// Closes the connections, and returns what that freed for each.
async fn close(admin: &mut Admin, clients: Vec<Admin>) -> AdminResult<Option<u64>> {
    let count = clients.len() as u64;
    let connected = connected_clients(admin).await?;
    let before = used_bytes(&info(admin, "memory").await?)?;
    drop(clients);
    let closed = Instant::now();
    while connected_clients(admin).await? + count > connected && closed.elapsed() < MOST_CLOSING_TIME {
        tokio::time::sleep(PAUSE / 10).await;
    }
    let each = (before - used_bytes(&info(admin, "memory").await?)?) / count as i64;
    Ok(PLAUSIBLE_BYTES.contains(&each).then_some(each as u64))
}

/// About `bytes` of requests to send at once. Their replies must be short, or a large buffer may be kept for 5 s.
pub(super) fn flood(command: &Cmd, bytes: u64) -> Pipeline {
    let mut flood = redis::pipe();
    for _ in 0..bytes.min(MOST_FLOOD_BYTES).div_ceil(command.get_packed_command().len() as u64) {
        flood.add_command(command.clone());
    }
    flood
}

/// What a connection takes, and one that has populated before, for which `flood` stands. `None` if other clients hide it.
pub(super) async fn measure(
    admin: &mut Admin,
    server: &Server,
    reply_bytes: u64,
    flood: &Pipeline,
) -> AdminResult<Option<[u64; 2]>> {
    let mut clients = Vec::new();
    for _ in 0..2 * CLIENTS_OF_EACH_KIND {
        clients.push(Admin::connect(server).await?);
    }
    // A server may share one buffer for requests among its clients, until a client's do not fit it.
    for client in &mut clients[CLIENTS_OF_EACH_KIND..] {
        client.query::<()>(flood).await?;
    }
    let (ticks, tick) = ticks_until_trimmed(admin).await?;
    let mut echo = redis::pipe();
    echo.cmd("PING").arg(vec![b'x'; reply_bytes.min(MOST_BUFFERED_BYTES) as usize]);
    // Each tick is waited for on its own, since a server that stalls does not make up for those that it missed.
    for _ in 0..ticks {
        let started = Instant::now();
        while started.elapsed() < tick {
            tokio::time::sleep(PAUSE).await;
            for client in &mut clients {
                client.query::<()>(&echo).await?;
            }
        }
    }
    let flooded = close(admin, clients.split_off(CLIENTS_OF_EACH_KIND)).await?;
    Ok(close(admin, clients).await?.zip(flooded).map(Into::into))
}
