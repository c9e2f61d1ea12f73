//! What a connection takes: keeps a few busy until the server has trimmed their buffers, and sees what closing them frees.

use std::time::{Duration, Instant};

use super::meter::{info, used_bytes};
use crate::target::admin::AdminResult;
use crate::target::statistics::StatFields;
use crate::target::{Admin, Server};

const CLIENTS: u64 = 4;
/// A reply beyond this size goes into blocks that are freed once it is sent.
const MOST_BUFFERED_BYTES: u64 = 15 << 10;
/// Ten times a second, a server tends this many clients, or more so that it gets round in a second.
const CLIENTS_PER_TICK: u64 = 5;
const TICK: Duration = Duration::from_millis(100);
const PAUSE: Duration = Duration::from_millis(10);
/// A figure beyond these is the doing of other clients.
const PLAUSIBLE_BYTES: std::ops::Range<i64> = 200..100_000;

async fn connected_clients(admin: &mut Admin) -> AdminResult<u64> {
    Ok(StatFields::of_info(&info(admin, "clients").await?).number("connected_clients").unwrap_or(0))
}

/// `None` if other clients hide it.
pub(super) async fn measure(admin: &mut Admin, server: &Server, reply_bytes: u64) -> AdminResult<Option<u64>> {
    let mut clients = Vec::new();
    for _ in 0..CLIENTS {
        clients.push(Admin::connect(server).await?);
    }
    let connected = connected_clients(admin).await?;
    // It trims a buffer the second time that it tends it.
    let trimmed_after = TICK * (2 * connected.div_ceil(CLIENTS_PER_TICK).clamp(1, 10) as u32 + 1);
    let mut echo = redis::pipe();
    echo.cmd("PING").arg(vec![b'x'; reply_bytes.min(MOST_BUFFERED_BYTES) as usize]);
    let started = Instant::now();
    let mut with_clients = 0;
    while started.elapsed() < trimmed_after {
        tokio::time::sleep(PAUSE).await;
        for client in &mut clients {
            client.query::<()>(&echo).await?;
        }
        with_clients = used_bytes(&info(admin, "memory").await?)?;
    }
    drop(clients);
    let closed = Instant::now();
    while connected_clients(admin).await? + CLIENTS > connected && closed.elapsed() < TICK {
        tokio::time::sleep(PAUSE / 10).await;
    }
    let each = (with_clients - used_bytes(&info(admin, "memory").await?)?) / CLIENTS as i64;
    Ok(PLAUSIBLE_BYTES.contains(&each).then_some(each as u64))
}
