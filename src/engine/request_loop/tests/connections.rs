//! Partial writes, closed connections and reconnection.

use super::simulation::{MILLISECOND_NS, Received, Response, SECOND_NS, Simulation, healthy};
use crate::result::Traffic;

#[test]
fn the_same_commands_arrive_however_little_the_socket_takes() {
    // The larger values are made piece by piece.
    for (value_size, piece_bytes) in [("100", 1), ("100", 7), ("'600KiB'", 50_000)] {
        let settings = format!(
            "mix = 'get,set,delete'; keys = 3; value_size = {value_size}; ttl = '1h'; requests = 40; connections = 1; \
             pipeline = 8; verify = true"
        );
        let whole = Simulation::of(&settings).run(healthy);
        let in_pieces = Simulation { piece_bytes, ..Simulation::of(&settings) }.run(healthy);
        assert!(whole.received.iter().zip(&in_pieces.received).all(|(one, other)| one.words == other.words));
        let Traffic { requests, hits, .. } = in_pieces.traffic();
        let verification = &in_pieces.recorder.verification;
        assert_eq!((requests.ok, in_pieces.received.len(), verification.corrupt), (40, 40, 0));
        assert!(hits > 0 && hits == verification.checked);
    }
}

#[test]
fn a_write_that_goes_slowly_is_no_timeout() {
    let settings = "mix = 'set'; value_size = '100KiB'; requests = 1; connections = 1; timeout = '30ms'";
    let run = Simulation { piece_bytes: 1, ..Simulation::of(settings) }.run(healthy);
    assert!(run.at_ns > 100 * MILLISECOND_NS);
    assert_eq!(run.traffic().requests.ok, 1);
}

#[test]
fn a_closed_connection_loses_what_was_in_flight_and_no_more() {
    let mut count = 0;
    let closing_once = |_: &Received| {
        count += 1;
        if count == 13 { Response::Close } else { Response::Normal }
    };
    let run = Simulation::of("requests = 100; connections = 1; pipeline = 5").run(closing_once);
    let requests = run.traffic().requests;
    assert_eq!((requests.scheduled, requests.ok, requests.lost), (100, 97, 3));
    assert_eq!((run.recorder.servers[0].disconnects, run.summary.failure), (1, None));
}

#[test]
fn requests_wait_for_a_server_that_comes_back_and_the_wait_is_latency() {
    let mut simulation = Simulation::of("rate = 1000; arrivals = 'fixed'; duration = '3s'; connections = 1");
    simulation.is_listening = |_, now_ns| now_ns / SECOND_NS != 1;
    let run = simulation.run(|command| if command.at_ns / SECOND_NS == 1 { Response::Close } else { Response::Normal });
    let Traffic { requests, latency_us, .. } = run.traffic();
    assert_eq!((requests.scheduled, requests.ok, requests.lost), (3000, 2999, 1));
    assert!((latency_us.max.unwrap() / 1e6 - 1.0).abs() < 0.01, "{latency_us:?}");
    assert!(run.recorder.servers[0].down_ns.abs_diff(SECOND_NS) <= 20 * MILLISECOND_NS);
    assert!(run.summary.servers_down.is_empty() && run.summary.failure.is_none());
}

#[test]
fn a_connection_that_timed_out_is_replaced_so_that_its_late_reply_meets_no_other_request() {
    let run = Simulation::of("requests = 10; connections = 1; timeout = '100ms'").run(|command| match command.at_ns {
        0 => Response::At(150 * MILLISECOND_NS),
        _ => Response::Normal,
    });
    let requests = run.traffic().requests;
    assert_eq!((requests.timeouts, requests.ok, run.recorder.servers[0].disconnects), (1, 9, 1));
}

#[test]
fn connections_that_stay_down_are_reported_as_missing() {
    let mut simulation = Simulation::of("rate = 100; duration = '3s'; connections = 3");
    simulation.is_listening = |_, now_ns| now_ns == 0;
    let run = simulation.run(|command| if command.connection == 1 { Response::Close } else { Response::Normal });
    assert_eq!((run.traffic().requests.lost, &run.summary.connections_missing[..]), (1, &[1][..]));
}

#[test]
fn a_connection_is_replaced_after_its_requests_and_nothing_is_lost() {
    for pacing in ["pipeline = 1", "pipeline = 4", "rate = 200"] {
        let run =
            Simulation::of(&format!("requests = 100; connections = 1; reconnect_every = 10; {pacing}")).run(healthy);
        let requests = run.traffic().requests;
        assert_eq!((requests.ok, run.recorder.servers[0].disconnects, run.connects), (100, 0, 10), "{pacing}");
        assert!(run.summary.disruptions.is_empty());
    }
}

#[test]
fn a_blocked_connection_holds_back_no_other_request() {
    // At the higher rate, no connection is ever idle.
    for (rate, service_ns) in [(200, 100_000), (4000, 20 * MILLISECOND_NS)] {
        let mut has_blocked = false;
        let blocking_once = |command: &Received| match std::mem::replace(&mut has_blocked, true) {
            false => Response::At(5 * SECOND_NS),
            true => Response::At(command.at_ns + service_ns),
        };
        let run = Simulation::of(&format!("rate = {rate}; duration = '4s'; connections = 10")).run(blocking_once);
        let held_up = run.received.iter().filter(|command| command.connection == 0).count();
        assert!(held_up <= if rate == 200 { 1 } else { 30 }, "{held_up}");
    }
}
