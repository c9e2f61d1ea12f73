//! Takes up new routes from the topology, and recognises a failover in them.

use super::backlog::held_up_by;
use super::requests::Requests;
use super::servers::{Promotion, Servers};
use crate::result::Symptom;

/// A cluster's MOVED replies can name the new primary before its slots show that the old one has lost them all.
const LONGEST_HANDOVER_NS: u64 = 5_000_000_000;

pub(super) fn follow_topology(requests: &mut Requests, servers: &mut Servers, now_ns: u64) {
    let Some(server_count) = servers.router.refresh() else { return };
    let is_first = servers.queues.is_empty();
    for _ in servers.queues.len()..server_count {
        servers.add_server(now_ns);
        requests.disruptions.add_server();
    }
    let changed_to = |is_primary: bool, servers: &Servers| -> Vec<usize> {
        let has_changed = |server: &usize| {
            servers.queues[*server].is_primary != is_primary
                && servers.router.routes().is_primary(*server) == is_primary
        };
        (0..server_count).filter(has_changed).collect()
    };
    if !is_first {
        let promotions = changed_to(true, servers).into_iter().map(|server| Promotion { server, at_ns: now_ns });
        servers.promotions.retain(|promotion| now_ns <= promotion.at_ns + LONGEST_HANDOVER_NS);
        servers.promotions.extend(promotions);
    }
    for demoted in changed_to(false, servers) {
        // Without a new primary, its slots were only moved to others.
        let Some(promotion) = servers.promotions.pop_front() else { break };
        requests.disruptions.note(demoted, Symptom::NewPrimary, now_ns).successor = Some(promotion.server);
        servers.queues[demoted].has_failed_over = true;
        let waiting = held_up_by(demoted, requests, servers, now_ns);
        requests.disruptions.end(demoted, waiting, now_ns);
    }
    servers.apply_routes(requests);
}
