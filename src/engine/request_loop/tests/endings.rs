//! Each way in which a stage can end.

use std::sync::Arc;

use bytes::Bytes;

use super::simulation::{MILLISECOND_NS, Received, Response, SECOND_NS, SERVICE_NS, Simulation, healthy, silent};
use crate::engine::failure::Failure;
use crate::engine::replay::{Pacing, Replay, TraceRequest};
use crate::engine::stage::Work;
use crate::protocol::ServerError;
use crate::workload::Op;

#[test]
fn a_counted_stage_ends_with_its_last_reply() {
    let run = Simulation::of("requests = 100; connections = 10").run(healthy);
    assert_eq!((run.traffic().requests.ok, run.summary.end_ns), (100, 10 * SERVICE_NS));
    assert!(run.summary.ran_out_of_requests);
}

#[test]
fn a_timed_closed_loop_ends_on_time_and_awaits_what_is_in_flight() {
    let slow = |command: &Received| Response::At(command.at_ns + 300 * MILLISECOND_NS);
    let run = Simulation::of("duration = '1s'; connections = 2").run(slow);
    let requests = run.traffic().requests;
    assert_eq!((requests.scheduled, requests.ok), (8, 8));
    assert_eq!((run.summary.end_ns, run.at_ns), (SECOND_NS, 1200 * MILLISECOND_NS));
    assert!(!run.summary.ran_out_of_requests);
}

#[test]
fn a_timed_open_loop_lasts_its_time_even_if_its_last_request_is_early() {
    let run = Simulation::of("duration = '1s'; rate = 2; arrivals = 'fixed'").run(healthy);
    assert_eq!((run.traffic().requests.ok, run.summary.end_ns, run.at_ns), (2, SECOND_NS, SECOND_NS));
}

#[test]
fn replies_that_are_still_owed_a_timeout_after_the_end_are_timeouts() {
    // Each reply comes within the timeout of the one before, so the connection itself never times out.
    let mut reply_ns = 0;
    let trickling = |_: &Received| {
        reply_ns += 450 * MILLISECOND_NS;
        Response::At(reply_ns)
    };
    let run = Simulation::of("duration = '1s'; rate = 10; arrivals = 'fixed'; connections = 1; timeout = '1s'")
        .run(trickling);
    let requests = run.traffic().requests;
    assert_eq!((requests.ok, requests.timeouts, run.recorder.servers[0].disconnects), (4, 6, 0));
    assert!(run.at_ns.abs_diff(2 * SECOND_NS) <= 20 * MILLISECOND_NS);
}

#[test]
fn a_stop_counts_what_was_due_and_waits_only_a_moment_for_replies() {
    let settings = "rate = 100; arrivals = 'fixed'; connections = 1; pipeline = 10";
    let run = Simulation { stop_ns: SECOND_NS, ..Simulation::of(settings) }.run(silent);
    let requests = run.traffic().requests;
    assert_eq!((requests.scheduled, requests.lost, requests.unsent), (100, 10, 90));
    assert_eq!((run.summary.end_ns, run.summary.failure), (SECOND_NS, None));
    assert!(run.at_ns <= 1520 * MILLISECOND_NS && run.summary.servers_down.is_empty());
}

#[test]
fn fills_are_sent_after_the_last_request_but_not_after_the_deadline() {
    let run = Simulation::of("requests = 1; fill_on_miss = true; miss_penalty = '1s'").run(healthy);
    assert_eq!((run.summary.end_ns, run.traffic_of(Op::Fill).requests.ok), (SERVICE_NS, 1));

    let settings =
        "duration = '1s'; rate = 1; arrivals = 'fixed'; timeout = '1s'; fill_on_miss = true; miss_penalty = '3s'";
    let run = Simulation::of(settings).run(healthy);
    assert_eq!((run.at_ns, run.traffic_of(Op::Fill).requests.unsent), (2 * SECOND_NS, 1));
}

#[test]
fn a_server_that_is_gone_fails_a_counted_stage_but_not_a_timed_one() {
    let without_server = |limit: &str| {
        let mut simulation =
            Simulation::of(&format!("{limit}; rate = 100; arrivals = 'fixed'; connections = 1; timeout = '1s'"));
        simulation.is_listening = |_, now_ns| now_ns == 0;
        simulation.run(|_| Response::Close)
    };
    let counted = without_server("requests = 1000");
    assert!(matches!(counted.summary.failure, Some(Failure::NotBackInTime { .. })));
    assert!(counted.at_ns < 1100 * MILLISECOND_NS);

    let timed = without_server("duration = '3s'");
    let requests = timed.traffic().requests;
    assert_eq!((requests.lost, requests.unsent, timed.summary.failure), (1, 299, None));
    assert_eq!(timed.summary.servers_down, [0]);
}

#[test]
fn a_reply_that_answers_no_request_fails_the_stage() {
    for reply in ["+PONG", "$-1\r\n$-1", "HTTP/1.1 400"] {
        let run = Simulation::of("connections = 1").run(|_| Response::Line(reply));
        assert!(matches!(run.summary.failure, Some(Failure::MalformedReply { .. })), "{reply}");
        assert_eq!(run.received.len(), 1);
    }
}

#[test]
fn a_sweep_reaches_every_key_or_fails_at_its_first_loss() {
    let populate = |respond: fn(&Received) -> Response| {
        Simulation { work: Work::Populate, ..Simulation::of("keys = 5000; timeout = '1s'") }.run(respond)
    };
    let whole = populate(healthy);
    assert_eq!((whole.stored.len(), whole.summary.failure), (5000, None));

    let refused = populate(|_| Response::Line("-OOM full"));
    assert!(matches!(refused.summary.failure, Some(Failure::ErrorReply { error: ServerError::OutOfMemory, .. })));
    assert!(refused.received.len() < 5000);
    assert!(matches!(populate(|_| Response::Close).summary.failure, Some(Failure::ClosedConnection { .. })));
    assert!(matches!(populate(silent).summary.failure, Some(Failure::StoppedAnswering { .. })));
}

#[test]
fn a_replay_ends_with_its_trace_and_keeps_each_key_on_one_connection() {
    let (replay, senders) = Replay::new(Pacing::OnTime, 1);
    let request = |index: u64| TraceRequest {
        command: None,
        due_ns: index * MILLISECOND_NS,
        op: if index < 10 { Op::Set } else { Op::Get },
        key: Bytes::from(format!("key{}", index % 10)),
        key_hash: (index % 10) * (u64::MAX / 10),
        value_size: 5,
        is_number: false,
        ttl_s: 0,
    };
    senders[0].send((0..100).map(request).collect()).unwrap();
    drop(senders);
    let work = Work::Replay(Arc::new(replay));
    let run = Simulation { work, ..Simulation::of("duration = '5s'; connections = 4") }.run(healthy);
    assert_eq!((run.traffic().hits, run.summary.end_ns), (90, 99 * MILLISECOND_NS + SERVICE_NS));
    assert!(run.summary.ran_out_of_requests);
    assert!(run.received.iter().zip(&run.received[10..]).all(|(one, next)| one.connection == next.connection));
    assert_ne!(run.received[0].connection, run.received[9].connection);
}
