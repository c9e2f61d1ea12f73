//! Multi-gets, fills, redirects, retries and requests of several steps.

use std::collections::{HashMap, HashSet};

use super::simulation::{MILLISECOND_NS, Received, Response, SERVICE_NS, Simulation, healthy};
use crate::operation::{DELETE, Finding, GET, SET, Step, When};
use crate::result::{Latency, Traffic};
use crate::workload::Op;

fn assert_close(latency_us: Option<f64>, expected_ns: u64) {
    assert!((latency_us.unwrap() * 1000.0 / expected_ns as f64 - 1.0).abs() < 0.01, "{latency_us:?}");
}

#[test]
fn a_multi_get_has_a_part_on_each_server_and_ends_with_the_slowest() {
    let settings = "mix = 'mget'; mget_keys = 50; dist = 'uniform'; requests = 20; connections = 1; rate = 10";
    let one_slow = |command: &Received| match command.server {
        2 => Response::At(command.at_ns + MILLISECOND_NS),
        _ => Response::Normal,
    };
    let run = Simulation { servers: 3, ..Simulation::of(settings) }.run(one_slow);
    let Traffic { requests, misses, latency_us, .. } = run.traffic();
    assert_eq!((requests.ok, misses, run.commands("MGET").len()), (20, 1000, 60));
    assert_close(latency_us.p50, MILLISECOND_NS);
    for (server, counted) in run.recorder.servers.iter().enumerate() {
        let own = run.received.iter().filter(|command| command.server == server);
        assert_eq!(counted.tally.misses, own.map(|command| command.words.len() as u64 - 1).sum::<u64>());
    }
}

#[test]
fn a_multi_get_fails_once_if_any_part_does() {
    let settings = "mix = 'mget'; mget_keys = 50; dist = 'uniform'; requests = 20; connections = 1";
    let one_failing =
        |command: &Received| if command.server == 0 { Response::Line("-ERR no") } else { Response::Normal };
    let run = Simulation { servers: 3, ..Simulation::of(settings) }.run(one_failing);
    let requests = run.traffic().requests;
    assert_eq!((requests.scheduled, requests.errors), (20, 20));
    assert_eq!(run.recorder.servers[1].tally.requests.ok, 20);
}

#[test]
fn a_miss_is_filled_after_the_penalty_and_the_application_waits_for_both() {
    let settings = "keys = 10; dist = 'sequential'; requests = 30; rate = 100; arrivals = 'fixed'; \
                    fill_on_miss = true; miss_penalty = '5ms'";
    let run = Simulation::of(settings).run(healthy);
    let Traffic { requests, hits, misses, .. } = run.traffic();
    assert_eq!((requests.scheduled, hits, misses, run.traffic_of(Op::Fill).requests.ok), (30, 20, 10, 10));
    for (read, fill) in run.commands("GET").into_iter().zip(run.commands("SET")) {
        assert_eq!((fill.key(), fill.at_ns), (read.key(), read.at_ns + SERVICE_NS + 5 * MILLISECOND_NS));
    }
    let application = Latency::of(&run.recorder.application);
    assert_close(application.p50, SERVICE_NS);
    assert_close(application.max, 2 * SERVICE_NS + 5 * MILLISECOND_NS);
}

#[test]
fn a_multi_get_fills_just_the_keys_that_it_missed() {
    let settings = "mix = 'mget'; mget_keys = 4; keys = 6; dist = 'sequential'; requests = 3; rate = 100; \
                    arrivals = 'fixed'; fill_on_miss = true; verify = true";
    let run = Simulation { servers: 2, ..Simulation::of(settings) }.run(healthy);
    assert_eq!((run.traffic().hits, run.commands("SET").len(), run.stored.len()), (6, 6, 6));
    assert_eq!(run.recorder.application.len(), 3);
    assert_eq!((run.recorder.verification.checked, run.recorder.verification.corrupt), (6, 0));
}

#[test]
fn moved_is_followed_and_remembered() {
    let mut simulation = Simulation::of("keys = 1; prefix = '{123456789}'; requests = 10; connections = 1");
    simulation.is_listening = |server, now_ns| server == 0 || now_ns >= 50 * MILLISECOND_NS;
    // The cluster specification gives this slot for the tag.
    let run = simulation.run(|command| match command.server {
        0 => Response::Line("-MOVED 12739 server:1"),
        _ => Response::Normal,
    });
    let Traffic { requests, latency_us, .. } = run.traffic();
    assert_eq!((requests.ok, requests.scheduled, run.recorder.servers[0].moved), (10, 10, 1));
    assert_eq!(run.received.iter().filter(|command| command.server == 1).count(), 10);
    // The wait for the new server's connection is part of the latency.
    assert_close(latency_us.max, 50 * MILLISECOND_NS + SERVICE_NS);
}

#[test]
fn ask_is_followed_for_one_request_with_asking_before_it() {
    let simulation = Simulation { piece_bytes: 3, ..Simulation::of("requests = 10; connections = 1; pipeline = 4") };
    let run = simulation.run(|command| match command.server {
        0 => Response::Line("-ASK 7 server:1"),
        _ => Response::Normal,
    });
    let Traffic { requests, misses, .. } = run.traffic();
    assert_eq!((requests.ok, requests.scheduled, misses, run.recorder.servers[0].asked), (10, 10, 10, 10));
    let redirected: Vec<&Received> = run.received.iter().filter(|command| command.server == 1).collect();
    assert_eq!(redirected.len(), 20);
    assert!(redirected.chunks(2).all(|pair| pair[0].is("ASKING") && pair[1].is("GET")));
}

#[test]
fn a_request_that_is_redirected_in_circles_ends_as_an_error() {
    let run = Simulation::of("requests = 1; connections = 1").run(|command| match command.server {
        _ if command.is("ASKING") => Response::Normal,
        0 => Response::Line("-ASK 7 server:1"),
        _ => Response::Line("-ASK 7 server:0"),
    });
    assert_eq!(
        (run.traffic().requests.errors, run.commands("GET").len(), run.recorder.errors["ASK"].count),
        (1, 17, 1)
    );
}

#[test]
fn tryagain_is_retried_until_it_passes_or_the_timeout_does() {
    for (passes_ns, ok) in [(100 * MILLISECOND_NS, 1), (u64::MAX, 0)] {
        let run = Simulation::of("requests = 1; connections = 1; timeout = '1s'").run(|command| match command.at_ns {
            at_ns if at_ns < passes_ns => Response::Line("-TRYAGAIN wait"),
            _ => Response::Normal,
        });
        let requests = run.traffic().requests;
        assert_eq!((requests.ok, requests.errors), (ok, 1 - ok));
        assert_eq!(run.recorder.servers[0].retried, run.received.len() as u64 - 1);
        assert!((100 * MILLISECOND_NS..1000 * MILLISECOND_NS).contains(&run.at_ns));
    }
}

/// Half SETs, and half DELETEs whose steps are replaced by these.
fn with_steps(steps: Vec<Step>) -> Simulation {
    let mut simulation = Simulation::of("mix = 'set,delete'; keys = 20; requests = 400; connections = 3; pipeline = 4");
    simulation.plan.operations[Op::Delete.index()].steps = steps.into();
    simulation
}

#[test]
fn steps_that_go_together_are_one_request_that_fails_with_its_first_error() {
    let steps =
        vec![Step::of(&GET, Finding::Key), Step::of(&DELETE, Finding::Nothing), Step::of(&GET, Finding::Nothing)];
    let run = with_steps(steps.clone()).run(healthy);
    let Traffic { requests, hits, misses, latency_us, .. } = run.traffic_of(Op::Delete);
    assert_eq!((requests.ok, 2 * requests.ok), (run.commands("DEL").len() as u64, run.commands("GET").len() as u64));
    // The last step never finds the key, so these hits are the first's.
    assert!(hits > 0 && misses > 0 && hits + misses == requests.ok);
    assert_close(latency_us.max, SERVICE_NS);

    let run = with_steps(steps).run(|command| match &command.words[0][..] {
        b"GET" => Response::Line("-FIRST error"),
        b"DEL" => Response::Line("-SECOND error"),
        _ => Response::Normal,
    });
    let errors = run.traffic().requests.errors;
    assert_eq!((errors, run.recorder.errors["FIRST"].count), (requests.ok, requests.ok));
    assert_eq!((run.recorder.errors.len(), run.traffic().requests.scheduled), (1, 400));
}

#[test]
fn a_step_that_needs_a_reply_follows_it_on_the_same_connection() {
    let steps = vec![
        Step::of(&GET, Finding::Key),
        Step { when: When::IfFound, ..Step::of(&DELETE, Finding::Nothing) },
        Step::of(&SET, Finding::Nothing),
    ];
    let run = Simulation { piece_bytes: 1000, ..with_steps(steps) }.run(healthy);
    let Traffic { requests, hits, misses, latency_us, .. } = run.traffic_of(Op::Delete);
    assert!(hits > 0 && misses > 0 && hits + misses == requests.ok && requests.ok == requests.scheduled);
    assert_eq!(run.commands("DEL").len() as u64, hits);
    assert!(latency_us.max.unwrap() * 1000.0 >= 2.0 * SERVICE_NS as f64);

    let mut read_keys: HashMap<usize, HashSet<&[u8]>> = HashMap::new();
    for command in &run.received {
        let read_here = read_keys.entry(command.connection).or_default();
        if command.is("GET") {
            read_here.insert(command.key());
        }
        assert!(!command.is("DEL") || read_here.contains(command.key()));
    }
}
