//! The backlog, disruptions, and each choice of `--on-outage`.

use super::simulation::{Finished, MILLISECOND_NS, Received, Response, SECOND_NS, Simulation, healthy};
use crate::engine::failure::Failure;
use crate::engine::recorder::Backlog;
use crate::engine::request_loop::Disruption;
use crate::result::{Symptom, Traffic};

const STEADY: &str = "dist = 'uniform'; arrivals = 'fixed'; rate = 1000; connections = 2";

/// Server 0 is down from the first second to the third.
fn with_outage(settings: &str, servers: usize) -> Finished {
    let is_listening = |server, now_ns| server > 0 || !(SECOND_NS..3 * SECOND_NS).contains(&now_ns);
    Simulation { servers, is_listening, ..Simulation::of(settings) }
        .run(|command| if is_listening(command.server, command.at_ns) { Response::Normal } else { Response::Close })
}

fn only_disruption(run: &Finished) -> &Disruption {
    let [disruption] = &run.summary.disruptions[..] else { panic!("{:?}", run.summary.disruptions) };
    disruption
}

#[test]
fn the_backlog_is_every_request_that_is_due_wherever_it_waits() {
    // Shallow pipelines leave the requests in the source, and deep ones at the server.
    for settings in ["pipeline = 1", "pipeline = 100000", "pipeline = 1; mix = 'mget'"] {
        let paused = |command: &Received| match command.at_ns / SECOND_NS {
            1 | 2 => Response::At(3 * SECOND_NS + MILLISECOND_NS),
            _ => Response::Normal,
        };
        let run = Simulation::of(&format!("{STEADY}; duration = '5s'; {settings}")).run(paused);
        let waiting = |seconds: u64| Backlog { requests: 1000 * seconds, oldest_wait_ns: seconds * SECOND_NS };
        assert_eq!(run.backlogs[..4], [0, 1, 2, 0].map(|seconds| vec![waiting(seconds); 2]), "{settings}");
        let Disruption { start_ns, end_ns, seen, failed, delayed, .. } = only_disruption(&run);
        assert_eq!(
            (*start_ns, *end_ns, &seen[..]),
            (SECOND_NS, Some(3001 * MILLISECOND_NS), &[Symptom::NoReplies][..])
        );
        assert_eq!((*failed, *delayed), (0, 2001));
    }
}

#[test]
fn a_backlog_too_long_to_count_is_worked_out_from_the_rate() {
    let settings = "rate = '1G'; arrivals = 'fixed'; duration = '2s'; connections = 1; pipeline = 1";
    let run = Simulation::of(settings).run(|command| Response::At(command.at_ns + 100 * MILLISECOND_NS));
    assert!(run.backlogs[0][0].requests.abs_diff(1_000_000_000) < 20, "{:?}", run.backlogs);
    assert!(run.summary.disruptions.is_empty());
}

#[test]
fn waiting_requests_belong_to_their_server_and_are_served_when_it_returns() {
    let run = with_outage(&format!("{STEADY}; duration = '4s'"), 3);
    let Disruption { server, start_ns, end_ns, failed, delayed, .. } = only_disruption(&run);
    assert!(*server == 0 && start_ns.abs_diff(SECOND_NS) < 30 * MILLISECOND_NS && *end_ns == Some(3 * SECOND_NS));
    let [total, down, healthy, _] = run.backlogs[2][..] else { panic!() };
    assert_eq!((total, healthy.requests, *delayed), (down, 0, down.requests));
    assert!((500..850).contains(delayed) && down.oldest_wait_ns > 1950 * MILLISECOND_NS);
    assert_eq!((*failed, run.traffic().requests.lost, run.traffic().requests.ok), (2, 2, 3998));
}

#[test]
fn failing_at_once_leaves_no_backlog_and_does_not_flatter_the_latency() {
    for servers in [1, 3] {
        let run = with_outage(&format!("{STEADY}; requests = 4000; timeout = '500ms'; on_outage = 'fail'"), servers);
        let Traffic { requests, latency_us, .. } = run.traffic();
        assert_eq!((requests.scheduled, requests.lost, &run.summary.failure), (4000, 2, &None));
        assert!(requests.errors.abs_diff(2000 / servers as u64) < 150, "{requests:?}");
        assert_eq!(
            (run.recorder.errors["SERVER_DOWN"].count, only_disruption(&run).failed),
            (requests.errors, requests.failed())
        );
        assert!(run.backlogs.iter().all(|second| second[0].requests == 0) && latency_us.min.unwrap() > 99.0);
    }
}

#[test]
fn a_closed_loop_without_any_server_fails_at_a_bounded_pace_and_cannot_finish_a_count() {
    let timed = with_outage("connections = 2; duration = '4s'; on_outage = 'fail'", 1);
    assert!((390..=400).contains(&timed.traffic().requests.errors));
    let counted = with_outage("connections = 2; requests = '1M'; timeout = '1s'; on_outage = 'fail'", 1);
    assert!(matches!(counted.summary.failure, Some(Failure::NotBackInTime { .. })));
}

#[test]
fn an_ejected_servers_keys_go_to_the_others_until_it_returns() {
    let run = with_outage(&format!("{STEADY}; keys = 100; duration = '4s'; on_outage = 'eject'"), 3);
    let requests = run.traffic().requests;
    assert_eq!((requests.ok, requests.lost, only_disruption(&run).failed), (3998, 2, 2));
    let server_of = |key: &[u8], second: u64| {
        let is_settled = |at_ns: u64| at_ns / SECOND_NS == second && at_ns % SECOND_NS > 50 * MILLISECOND_NS;
        run.received.iter().find(|command| command.key() == key && is_settled(command.at_ns)).map(|one| one.server)
    };
    for command in &run.received[..100] {
        let [during, after] = [2, 3].map(|second| server_of(command.key(), second).unwrap());
        assert!(after == command.server && during != 0 && (command.server == 0 || during == command.server));
    }
}

#[test]
fn a_server_that_is_silent_for_the_timeout_is_marked_dead() {
    let mut simulation = Simulation::of(&format!("{STEADY}; duration = '4s'; timeout = '1s'; on_outage = 'eject'"));
    simulation.servers = 2;
    simulation.is_listening = |server, now_ns| server > 0 || now_ns < SECOND_NS;
    let run = simulation.run(|command| match command.server {
        0 if command.at_ns >= SECOND_NS => Response::At(u64::MAX),
        _ => Response::Normal,
    });
    let Disruption { start_ns, end_ns, seen, failed, .. } = only_disruption(&run);
    assert!(
        start_ns.abs_diff(SECOND_NS) < 10 * MILLISECOND_NS && end_ns.is_none() && seen.contains(&Symptom::Timeouts)
    );
    assert!((400..600).contains(failed) && *failed == run.traffic().requests.failed());
    assert_eq!(run.backlogs[2][0].requests, 0);
}

#[test]
fn a_server_that_refuses_every_request_is_disrupted_for_as_long() {
    let loading = |command: &Received| {
        if command.at_ns / SECOND_NS == 1 { Response::Line("-LOADING wait") } else { Response::Normal }
    };
    let run = Simulation::of(&format!("{STEADY}; duration = '3s'")).run(loading);
    let Disruption { start_ns, end_ns, failed, delayed, .. } = *only_disruption(&run);
    assert_eq!((start_ns / MILLISECOND_NS, end_ns.unwrap() / MILLISECOND_NS, failed, delayed), (1000, 2000, 1000, 0));
}

#[test]
fn a_healthy_run_and_a_command_that_may_block_have_no_disruption() {
    assert!(Simulation::of(&format!("{STEADY}; duration = '2s'")).run(healthy).summary.disruptions.is_empty());
    let popping = Simulation::of("mix = 'pop'; requests = 4; connections = 2; commands.pop = 'BLPOP q 2'");
    assert!(popping.run(|command| Response::At(command.at_ns + 2 * SECOND_NS)).summary.disruptions.is_empty());
}
