//! Latency and fairness when servers pause or are slow.

use super::simulation::{Finished, MILLISECOND_NS, Received, Response, SECOND_NS, Simulation};
use crate::result::Traffic;

fn simulate(settings: &str, servers: usize, respond: impl FnMut(&Received) -> Response) -> Finished {
    Simulation { servers, keeps_commands: false, ..Simulation::of(settings) }.run(respond)
}

#[test]
fn a_pause_of_one_second_in_ten_gives_a_p99_of_nine_tenths() {
    let pausing = |command: &Received| match command.at_ns / SECOND_NS {
        4 => Response::At(5 * SECOND_NS),
        _ => Response::Normal,
    };
    // At depth 1 the requests wait in skewer rather than in the server, and must count all the same.
    for pipeline in ["", "pipeline = 1"] {
        let run = simulate(&format!("rate = 2000; connections = 20; {pipeline}"), 1, pausing);
        let Traffic { requests, latency_us, .. } = run.traffic();
        assert_eq!(requests.ok, requests.scheduled);
        assert!((latency_us.p99.unwrap() / 900_000.0 - 1.0).abs() < 0.02, "{latency_us:?}");
        assert!(latency_us.p50.unwrap() < 101.0);
    }
}

#[test]
fn a_server_that_never_answers_again_cannot_improve_the_percentiles() {
    let dying =
        |command: &Received| if command.at_ns < 5 * SECOND_NS { Response::Normal } else { Response::At(u64::MAX) };
    let mut simulation = Simulation::of("rate = 1000; arrivals = 'fixed'; connections = 2; timeout = '1s'");
    simulation.is_listening = |_, now_ns| now_ns < 5 * SECOND_NS;
    let run = simulation.run(dying);
    let Traffic { requests, latency_us, .. } = run.traffic();
    assert_eq!((requests.scheduled, requests.ok, requests.timeouts + requests.unsent), (10_000, 5000, 5000));
    assert!(requests.timeouts >= 1000 && latency_us.p99.unwrap() > 3e6, "{requests:?}");
    assert!(run.at_ns <= 11 * SECOND_NS);
    assert_eq!(run.summary.servers_down, [0]);
}

#[test]
fn a_rate_far_out_of_reach_ends_on_time_with_the_shortfall_counted() {
    let settings = "rate = '1G'; arrivals = 'fixed'; duration = '2s'; connections = 2; pipeline = 1";
    let run = simulate(settings, 1, |command| Response::At(command.at_ns + MILLISECOND_NS));
    let Traffic { requests, latency_us, .. } = run.traffic();
    assert_eq!((requests.scheduled, requests.ok), (2_000_000_000, 4200));
    assert!((latency_us.p50.unwrap() / 1.1e6 - 1.0).abs() < 0.01 && run.at_ns < 2200 * MILLISECOND_NS);
}

#[test]
fn a_stalled_server_leaves_the_others_alone() {
    let one_stalled =
        |command: &Received| if command.server == 0 { Response::At(3 * SECOND_NS) } else { Response::Normal };
    for pacing in ["rate = '100k'; pipeline = 50", ""] {
        let run = simulate(&format!("dist = 'uniform'; duration = '2s'; connections = 3; {pacing}"), 3, one_stalled);
        assert!(run.recorder.servers[0].passed_over > 0);
        for healthy in &run.recorder.servers[1..] {
            let Traffic { requests, latency_us, .. } = healthy.tally.traffic(2.0);
            assert!(requests.ok > 30_000 && requests.ok == requests.scheduled, "{requests:?}");
            assert!(latency_us.max.unwrap() < 101.0);
        }
    }
}

#[test]
fn a_popular_server_is_not_taken_for_a_slow_one() {
    let steady = |command: &Received| Response::At(command.at_ns + 8 * MILLISECOND_NS);
    let requests = simulate("dist = 'zipf:2'; duration = '2s'; connections = 2", 3, steady).traffic().requests;
    assert!(requests.ok > 500 && requests.ok == requests.scheduled, "{requests:?}");
}
