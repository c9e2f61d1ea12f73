//! A proxy that writes down what the servers are asked, in the order in which they carry it out.

use std::io::{self, Write};
use std::mem::take;
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::wire::{Access, Reader};
use crate::support::Server;

/// A batch must fit in a socket's buffer, since its replies are read only once it is written.
const BATCH_BYTES: usize = 32 << 10;

#[derive(Debug, Clone)]
pub struct Seen {
    /// The port of the proxy, which tells a pool's or a cluster's servers apart.
    pub port: u16,
    pub access: Access,
}

/// Shared by all proxies. Its lock is held from a request to its reply, so no other request can overtake it.
pub type Log = Arc<Mutex<Vec<Seen>>>;

/// Returns the port on which the proxy stands for `server`.
pub fn start(server: &Server, log: &Log) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = listener.local_addr().unwrap().port();
    let proxy = Proxy { port, server_port: server.port, is_redis: server.is_redis(), log: Arc::clone(log) };
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let proxy = proxy.clone();
            std::thread::spawn(move || proxy.serve(client));
        }
    });
    port
}

#[derive(Clone)]
struct Proxy {
    port: u16,
    server_port: u16,
    is_redis: bool,
    log: Log,
}

impl Proxy {
    /// Ends with an error when either side hangs up.
    fn serve(&self, mut client: TcpStream) -> io::Result<()> {
        let mut server = TcpStream::connect(("127.0.0.1", self.server_port))?;
        client.set_nodelay(true)?;
        server.set_nodelay(true)?;
        // A request without a reply must not keep the lock from all later cases.
        server.set_read_timeout(Some(Duration::from_secs(10)))?;
        let mut requests = Reader::new(client.try_clone()?);
        let mut replies = Reader::new(server.try_clone()?);
        loop {
            // A pipeline is passed on whole, so that skewer gets its replies together as it would without a proxy.
            let mut batch = vec![requests.request()?];
            while requests.has_more_at_hand() && requests.kept.len() < BATCH_BYTES {
                batch.push(requests.request()?);
            }
            let mut log = self.log.lock().unwrap_or_else(PoisonError::into_inner);
            server.write_all(&take(&mut requests.kept))?;
            for accesses in batch {
                log.extend(accesses.into_iter().map(|access| Seen { port: self.port, access }));
                if self.is_redis { replies.redis_reply() } else { replies.memcached_reply() }?;
            }
            drop(log);
            client.write_all(&take(&mut replies.kept))?;
        }
    }
}
