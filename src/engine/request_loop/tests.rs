//! The loop in virtual time, against simulated servers.

use std::collections::VecDeque;

use super::*;
use crate::protocol::Protocol;
use crate::result::Traffic;
use crate::workload::{Plan, Workload};

const SECOND_NS: u64 = 1_000_000_000;
const MILLISECOND_NS: u64 = 1_000_000;

/// Runs a GET-only workload. `reply_at(server, now_ns)` says when a request that arrives now is answered.
fn simulate(toml: &str, servers: usize, reply_at: impl Fn(usize, u64) -> u64) -> (Core, u64) {
    let workload: Workload = toml::from_str(&format!("seed = 1\nmix = 'get'\n{toml}")).unwrap();
    let connections = workload.connections.0 as usize;
    let stage = Arc::new(Stage::new(&Arc::new(Plan::new(&workload).unwrap()), Work::Measure, 1, &Positions::default()));
    let encoder = Encoder { protocol: Protocol::Text, unix_time_s: 0 };
    let mut core = Core::new(&stage, 0, &Arc::new(Topology::of_imaginary_pool(servers)), connections, encoder);
    (0..core.connection_count()).for_each(|index| core.on_connected(index));
    let mut owed = vec![VecDeque::<u64>::new(); core.connection_count()];
    let mut now_ns = 0;
    let mut next_tick_ns = 0;
    loop {
        for (index, owed) in owed.iter_mut().enumerate() {
            while owed.pop_front_if(|reply_ns| *reply_ns <= now_ns).is_some() {
                assert!(core.on_bytes(index, b"END\r\n", now_ns));
            }
        }
        if now_ns >= next_tick_ns {
            next_tick_ns += 10 * MILLISECOND_NS;
            core.tick(now_ns).into_iter().for_each(|index| owed[index].clear());
        }
        core.dispatch(now_ns);
        while let Some(index) = core.next_dirty() {
            let output = core.output(index, now_ns);
            let len = output.len();
            let requests = memchr::memchr_iter(b'\n', output).count();
            core.on_written(index, len, now_ns);
            owed[index].extend(std::iter::repeat_n(reply_at(index / connections, now_ns), requests));
        }
        if core.is_finished(now_ns) {
            core.recorder.flush();
            return (core, now_ns);
        }
        let wake_ns = match core.next_wake(now_ns) {
            Wake::Now => now_ns + 1000,
            Wake::Sharp(time_ns) | Wake::Around(time_ns) => time_ns.max(now_ns + 1),
        };
        now_ns = owed.iter().filter_map(|owed| owed.front().copied()).fold(wake_ns.min(next_tick_ns), u64::min);
    }
}

fn traffic(core: &Core) -> Traffic {
    core.recorder.total().traffic(1.0)
}

#[test]
fn a_pause_of_one_second_in_ten_gives_a_p99_of_nine_tenths() {
    let pausing =
        |_, now_ns| if (4 * SECOND_NS..5 * SECOND_NS).contains(&now_ns) { 5 * SECOND_NS } else { now_ns + 100_000 };
    // At depth 1 the requests wait in skewer rather than in the server, and must count all the same.
    for pipeline in ["", "pipeline = 1"] {
        let (core, _) = simulate(&format!("rate = 2000\nconnections = 20\n{pipeline}"), 1, pausing);
        let Traffic { requests, latency_us, .. } = traffic(&core);
        assert_eq!(requests.ok, requests.scheduled);
        assert!((latency_us.p99.unwrap() / 900_000.0 - 1.0).abs() < 0.02, "{latency_us:?}");
        assert!(latency_us.p50.unwrap() < 101.0);
    }
}

#[test]
fn a_server_that_never_answers_again_cannot_improve_the_percentiles() {
    let dying = |_, now_ns| if now_ns < 5 * SECOND_NS { now_ns + 100_000 } else { u64::MAX };
    let (core, end_ns) = simulate("rate = 1000\narrivals = 'fixed'\nconnections = 2\ntimeout = '1s'", 1, dying);
    let Traffic { requests, latency_us, .. } = traffic(&core);
    assert_eq!((requests.scheduled, requests.ok, requests.timeouts + requests.unsent), (10_000, 5000, 5000));
    assert!(requests.timeouts >= 1000 && latency_us.p99.unwrap() > 3e6, "{requests:?}");
    assert!(end_ns <= 11 * SECOND_NS);
    assert_eq!(core.servers_down(), [0]);
}

#[test]
fn a_rate_far_out_of_reach_ends_on_time_with_the_shortfall_counted() {
    let toml = "rate = '1G'\narrivals = 'fixed'\nduration = '2s'\nconnections = 2\npipeline = 1";
    let (core, end_ns) = simulate(toml, 1, |_, now_ns| now_ns + MILLISECOND_NS);
    let Traffic { requests, latency_us, .. } = traffic(&core);
    assert_eq!((requests.scheduled, requests.ok), (2_000_000_000, 4200));
    assert!((latency_us.p50.unwrap() / 1.1e6 - 1.0).abs() < 0.01 && end_ns < 2200 * MILLISECOND_NS);
}

#[test]
fn a_stalled_server_leaves_the_others_alone() {
    let one_stalled = |server, now_ns| if server == 0 { 3 * SECOND_NS } else { now_ns + 100_000 };
    for pacing in ["rate = '100k'\npipeline = 50", ""] {
        let (core, _) =
            simulate(&format!("dist = 'uniform'\nduration = '2s'\nconnections = 3\n{pacing}"), 3, one_stalled);
        assert!(core.recorder.servers[0].passed_over > 0);
        for healthy in &core.recorder.servers[1..] {
            let Traffic { requests, latency_us, .. } = healthy.tally.traffic(2.0);
            assert!(requests.ok > 30_000 && requests.ok == requests.scheduled, "{requests:?}");
            assert!(latency_us.max.unwrap() < 101.0);
        }
    }
}

#[test]
fn a_popular_server_is_not_taken_for_a_slow_one() {
    let (core, _) =
        simulate("dist = 'zipf:2'\nduration = '2s'\nconnections = 2", 3, |_, now_ns| now_ns + 8 * MILLISECOND_NS);
    let requests = traffic(&core).requests;
    assert!(requests.ok > 500 && requests.ok == requests.scheduled, "{requests:?}");
}
