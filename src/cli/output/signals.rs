//! Turns signals into a request to stop, and restores the terminal before one ends or suspends the process.

use std::io::{self, IsTerminal};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, exit};
use skewer::report::Dashboard;

use crate::cli::exit::Exit;

/// Signals this close together count as one: `timeout` and some launchers send to both the process and its group.
const DUPLICATE_WINDOW: Duration = Duration::from_millis(100);

/// From here on the first Ctrl-C sets `stop`, and a second one ends the process.
pub(super) fn catch(stop: &Arc<AtomicBool>) {
    static IS_CATCHING: AtomicBool = AtomicBool::new(false);
    if IS_CATCHING.swap(true, Ordering::Relaxed) {
        return;
    }
    // If no handler can be installed, a signal still ends the process in the usual way.
    if let Ok(signals) = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP]) {
        let stop = Arc::clone(stop);
        std::thread::spawn(move || watch_signals(signals, &stop));
    }
}

fn watch_signals(mut signals: Signals, stop: &AtomicBool) {
    let mut first_stop_at = None;
    for signal in signals.forever() {
        if matches!(signal, SIGINT | SIGTERM | SIGHUP) {
            stop.store(true, Ordering::Relaxed);
            if first_stop_at.get_or_insert_with(Instant::now).elapsed() < DUPLICATE_WINDOW || signal != SIGINT {
                continue;
            }
        }
        // The lock keeps the dashboard from drawing again before the process has ended or stopped.
        let _stdout = io::stdout().is_terminal().then(|| io::stdout().lock());
        Dashboard::restore_terminal();
        if signal == SIGINT { exit(Exit::Interrupted as i32) } else { drop(emulate_default_handler(signal)) }
    }
}
