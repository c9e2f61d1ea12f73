//! Estimates the memory that a command's connections and requests in flight take on a server.

use crate::workload::{Limit, Op, Plan, Request};

/// How many keys are looked up to learn the size of the replies.
pub(super) const MOST_READ_KEYS: usize = 200;

/// A server holds a value in a buffer on its way in or out, and that memory counts against its limit too.
#[derive(Debug, Clone, Default)]
pub(super) struct Traffic {
    /// The connections, of all shards, that are still to be opened.
    pub new_connections: u64,
    /// How many keys must be able to be in flight at once. An open loop can make do with one.
    pub keys_in_flight: u64,
    /// The mean size of a value, as far as the options or the trace tell.
    pub value_bytes: u64,
    /// Some of the keys that are read, whose values may be larger than that.
    pub read_keys: Vec<Vec<u8>>,
    /// How many processes send such traffic to the same servers.
    pub shards: u64,
}

impl Traffic {
    /// Connections that only write or delete every key once, a few at a time.
    pub(super) fn of_sweep(plan: &Plan, is_throwaway: bool) -> Self {
        let shards = plan.workload.shard.as_ref().filter(|_| !is_throwaway).map_or(1, |shard| shard.count.into());
        Self { new_connections: plan.workload.connections.0 * shards, keys_in_flight: 4, shards, ..Self::default() }
    }

    pub(super) fn of_workload(plan: &Plan, is_throwaway: bool) -> Self {
        let workload = &plan.workload;
        let mut traffic = Self::of_sweep(plan, is_throwaway);
        if !plan.is_open_loop() && workload.max_rate.is_none() {
            let requests = traffic.new_connections * workload.pipeline.map_or(1, |depth| depth.0);
            let most = if let Limit::Requests(total) = plan.limit { total * traffic.shards } else { u64::MAX };
            traffic.keys_in_flight = requests.min(most).saturating_mul(plan.widest_request());
        }
        let keys_per_space = (MOST_READ_KEYS / plan.spaces.len()) as u64;
        let hottest: Vec<Request> = (0..)
            .zip(plan.spaces.iter())
            .flat_map(|(index, space)| {
                (0..space.keys.min(keys_per_space)).map(move |id| Request::new(Op::Get, index, id))
            })
            .collect();
        let total_bytes: u64 = hottest.iter().map(|request| u64::from(plan.data(request).value_len(request.key))).sum();
        traffic.value_bytes = total_bytes / hottest.len() as u64;
        if !workload.populate {
            traffic.read_keys = hottest.iter().map(|request| plan.key_name(request)).collect();
        }
        traffic
    }
}
