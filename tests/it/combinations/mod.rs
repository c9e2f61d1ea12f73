//! Random combinations of options, each run briefly on real servers and checked for what must always hold.
//!
//! A case depends only on its number. `COMBINATIONS` picks one case, or a range without its end:
//!
//! ```sh
//! COMBINATIONS=100..3000 cargo test --test it combinations -- --nocapture
//! ```

mod case;
mod checks;
mod draw;
mod proxy;
mod servers;
mod session;
mod stream;
mod wire;

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};

use servers::Servers;
use session::Session;

const USUAL_CASES: Range<u64> = 0..48;

fn chosen_cases() -> Range<u64> {
    let Ok(text) = std::env::var("COMBINATIONS") else { return USUAL_CASES };
    let number = |text: &str| -> u64 { text.parse().expect("COMBINATIONS is a case or a range, such as 7 or 0..500") };
    match text.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&text)..number(&text) + 1,
    }
}

#[test]
fn random_combinations_of_options_send_and_count_what_they_should() {
    let servers = Servers::start();
    let mut failed = Vec::new();
    for number in chosen_cases() {
        let case = draw::case(number);
        let mut session = Session::new(&case, &servers);
        // A check that fails prints its reason as it panics, and the other cases still run.
        if catch_unwind(AssertUnwindSafe(|| checks::run_and_check(&mut session))).is_err() {
            eprintln!("That was case {number}:\n{}", session.transcript);
            failed.push(number);
        }
        servers.empty();
    }
    assert!(failed.is_empty(), "these cases failed: {failed:?}; COMBINATIONS={} repeats the first", failed[0]);
}
