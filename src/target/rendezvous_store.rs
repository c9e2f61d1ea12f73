//! A Redis that shards use as a notice board, from blocking code.

use std::sync::Arc;
use std::time::Duration;

use redis::{FromRedisValue, Pipeline};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, oneshot};

use super::spec::{Family, Place};
use super::{Admin, Deployment, Password, Server, Target, TlsOptions};
use crate::error::{Result, failed, require, usage};

const PATIENCE: Duration = Duration::from_secs(5);

struct Line {
    server: Server,
    admin: Mutex<Option<Admin>>,
}

impl Line {
    /// Tries once more on a new connection, so every request must be safe to repeat.
    async fn ask<T: FromRedisValue>(&self, request: &Pipeline) -> Result<T> {
        let mut admin = self.admin.lock().await;
        let mut problem = String::new();
        for _ in 0..2 {
            let attempt = async {
                let mut open = match admin.take() {
                    Some(open) => open,
                    None => Admin::connect(&self.server).await?,
                };
                open.query(request).await.inspect(|_| *admin = Some(open))
            };
            match attempt.await {
                Ok(answer) => return Ok(answer),
                Err(why) => problem = why,
            }
        }
        Err(failed!("the rendezvous at {} failed: {problem}", self.server.address))
    }
}

/// Its thread ends when it is dropped.
pub(crate) struct RendezvousStore {
    line: Arc<Line>,
    runtime: Handle,
    _stop: oneshot::Sender<()>,
}

impl RendezvousStore {
    /// `beside` is what the job loads, whose TLS options a `rediss://` board shares.
    pub(crate) fn open(target: &Target, password: Option<Password>, beside: &Deployment) -> Result<Self> {
        let Place::Remote(endpoint) = &target.place else {
            return Err(usage!("all shards must reach the rendezvous, so it cannot be a throwaway; name a Redis"));
        };
        require!(
            endpoint.family != Some(Family::Memcached),
            "the rendezvous must be a Redis, such as redis://host:6379"
        );
        let is_loaded = |loaded: &Target| matches!(&loaded.place, Place::Remote(loaded) if (&loaded.address, loaded.database) == (&endpoint.address, endpoint.database));
        require!(
            !(beside.flush && beside.targets.iter().any(is_loaded)),
            "--flush would wipe the rendezvous; give it another Redis or database"
        );
        let tls = if endpoint.tls { TlsOptions { sni: None, ..beside.tls.clone() } } else { TlsOptions::default() };
        let access = Deployment { protocol: Some(super::Protocol::Resp2), password, tls, ..Deployment::default() };

        let cannot_start = |why| failed!("cannot start the rendezvous: {why}");
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot_start)?;
        let server = runtime
            .block_on(access.reach(endpoint, false, PATIENCE))
            .map_err(|why| failed!("the rendezvous at {why}"))?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        std::thread::Builder::new()
            .name("rendezvous".into())
            .spawn(move || drop(runtime.block_on(stopped)))
            .map_err(cannot_start)?;
        Ok(Self { line: Arc::new(Line { server, admin: Mutex::new(None) }), runtime: handle, _stop: stop })
    }

    pub(crate) fn ask<T: FromRedisValue>(&self, request: &Pipeline) -> Result<T> {
        self.runtime.block_on(self.line.ask(request))
    }

    /// Sends `request` again and again in the background.
    pub(crate) fn send_periodically(&self, request: Pipeline, period: Duration) {
        let line = Arc::clone(&self.line);
        self.runtime.spawn(async move {
            loop {
                // A failure shows in the next request that someone waits for.
                let _ = line.ask::<()>(&request).await;
                tokio::time::sleep(period).await;
            }
        });
    }
}
