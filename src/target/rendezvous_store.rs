//! A blocking client for the Redis through which shards agree when to start.

use std::sync::Arc;
use std::time::Duration;

use redis::{FromRedisValue, Pipeline};
use tokio::runtime::Handle;
use tokio::sync::{Mutex, oneshot};

use super::spec::{Family, Location};
use super::{Admin, Deployment, Password, Server, Target, TlsOptions};
use crate::error::{Result, failed, require, usage};

const TIMEOUT: Duration = Duration::from_secs(5);

/// One connection, which is opened again after an error.
struct Client {
    server: Server,
    admin: Mutex<Option<Admin>>,
}

impl Client {
    /// Tries once more on a new connection, so every request must be safe to repeat.
    async fn query<T: FromRedisValue>(&self, request: &Pipeline) -> Result<T> {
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

/// Runs the connection on a thread of its own, which ends when this is dropped.
pub(crate) struct RendezvousStore {
    client: Arc<Client>,
    runtime: Handle,
    _stop: oneshot::Sender<()>,
}

impl RendezvousStore {
    /// `under_test` is the deployment that the job loads. A `rediss://` rendezvous uses its TLS options.
    pub(crate) fn open(target: &Target, password: Option<Password>, under_test: &Deployment) -> Result<Self> {
        let Location::Remote(endpoint) = &target.location else {
            return Err(usage!("all shards must reach the rendezvous, so it cannot be a throwaway; name a Redis"));
        };
        require!(
            endpoint.family != Some(Family::Memcached),
            "the rendezvous must be a Redis, such as redis://host:6379"
        );
        require!(endpoint.primary_name.is_none(), "the rendezvous cannot be found through a Sentinel; name a Redis");
        let is_loaded = |loaded: &Target| match &loaded.location {
            Location::Remote(loaded) => loaded.address == endpoint.address && loaded.database == endpoint.database,
            Location::Local(_) => false,
        };
        require!(
            !(under_test.flush && under_test.targets.iter().any(is_loaded)),
            "--flush would wipe the rendezvous; give it another Redis or database"
        );
        let tls = if endpoint.tls { TlsOptions { sni: None, ..under_test.tls.clone() } } else { TlsOptions::default() };
        let access = Deployment { protocol: Some(super::Protocol::Resp2), password, tls, ..Deployment::default() };

        let cannot_start = |why| failed!("cannot start the rendezvous: {why}");
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(cannot_start)?;
        let server = runtime
            .block_on(access.resolve(endpoint, false, TIMEOUT))
            .map_err(|why| failed!("the rendezvous at {why}"))?;
        let handle = runtime.handle().clone();
        let (stop, stopped) = oneshot::channel();
        std::thread::Builder::new()
            .name("rendezvous".into())
            .spawn(move || drop(runtime.block_on(stopped)))
            .map_err(cannot_start)?;
        Ok(Self { client: Arc::new(Client { server, admin: Mutex::new(None) }), runtime: handle, _stop: stop })
    }

    pub(crate) fn query<T: FromRedisValue>(&self, request: &Pipeline) -> Result<T> {
        self.runtime.block_on(self.client.query(request))
    }

    /// Sends `request` again and again in the background.
    pub(crate) fn send_periodically(&self, request: Pipeline, period: Duration) {
        let client = Arc::clone(&self.client);
        self.runtime.spawn(async move {
            loop {
                // A failure shows in the next request that someone waits for.
                let _ = client.query::<()>(&request).await;
                tokio::time::sleep(period).await;
            }
        });
    }
}
