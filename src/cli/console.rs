//! The terminal while a command runs: progress, interval lines, Ctrl-C and closed pipes.

use std::cell::{Cell, RefCell};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGTSTP};
use signal_hook::iterator::Signals;
use signal_hook::low_level::{emulate_default_handler, exit};
use skewer::report::{Dashboard, interval_heading, interval_line, printable, step_line};
use skewer::workload::Shard;
use skewer::{Control, Event};

use super::Exit;

#[derive(Default)]
pub(super) struct Console {
    stop: Arc<AtomicBool>,
    /// Set when standard output carries data, so that text for people goes to standard error.
    is_stdout_taken: Cell<bool>,
    is_pipe_closed: Cell<bool>,
    /// Files that the command reads or writes already.
    claimed: RefCell<Vec<PathBuf>>,
    shard_index: Cell<u16>,
    /// Whether a launcher has given other processes the same command line.
    has_twins: Cell<bool>,
    progress: RefCell<Option<ProgressBar>>,
}

/// `timeout` and some launchers send one signal twice, to the process and to its group.
const ECHO: Duration = Duration::from_millis(100);

fn watch_signals(mut signals: Signals, stop: &AtomicBool) {
    let mut first_plea = None;
    for signal in signals.forever() {
        if matches!(signal, SIGINT | SIGTERM | SIGHUP) {
            stop.store(true, Ordering::Relaxed);
            if first_plea.get_or_insert_with(Instant::now).elapsed() < ECHO || signal != SIGINT {
                continue;
            }
        }
        // The lock keeps the dashboard from drawing again before the process has ended or stopped.
        let _stdout = io::stdout().is_terminal().then(|| io::stdout().lock());
        Dashboard::restore_terminal();
        if signal == SIGINT { exit(Exit::Interrupted as i32) } else { drop(emulate_default_handler(signal)) }
    }
}

impl Console {
    /// Reserves standard output for data. False if it is taken already.
    pub(super) fn take_stdout(&self) -> bool {
        !self.is_stdout_taken.replace(true)
    }

    pub(super) fn is_stdout_taken(&self) -> bool {
        self.is_stdout_taken.get()
    }

    pub(super) fn set_shard(&self, shard: Option<&Shard>) {
        self.shard_index.set(shard.map_or(0, |shard| shard.index));
        self.has_twins.set(shard.is_some_and(|shard| shard.count > 1 && shard.source != "--shard"));
    }

    /// A launcher starts one command line many times, so a file's name may hold `{shard}`.
    pub(super) fn for_this_shard(&self, path: &Path) -> PathBuf {
        path.to_str().map_or(path.into(), |path| path.replace("{shard}", &self.shard_index.get().to_string()).into())
    }

    /// A name of this shard's own, if others may write to `path` too.
    pub(super) fn own_name(&self, path: &Path) -> Option<PathBuf> {
        let mut name = path.file_stem()?.to_owned();
        name.push(format!("-{}", self.shard_index.get()));
        let own = path.with_file_name(name).with_added_extension(path.extension().unwrap_or_default());
        (self.has_twins.get() && self.for_this_shard(path) == path).then_some(own)
    }

    /// Keeps outputs from replacing this input.
    pub(super) fn protect(&self, path: &Path) {
        self.claimed.borrow_mut().extend(path.canonicalize());
    }

    /// Reserves a file for an output. False if it is in use already.
    pub(super) fn claim(&self, path: &Path) -> bool {
        let mut claimed = self.claimed.borrow_mut();
        let is_free = claimed.iter().all(|other| other != path);
        claimed.push(path.into());
        is_free
    }

    pub(super) fn is_pipe_closed(&self) -> bool {
        self.is_pipe_closed.get()
    }

    /// A closed pipe stops the command quietly; other errors stand.
    pub(super) fn unless_pipe_closed(&self, outcome: io::Result<()>) -> io::Result<()> {
        match outcome {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => {
                self.is_pipe_closed.set(true);
                self.stop.store(true, Ordering::Relaxed);
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Prints a command's answer.
    pub(super) fn print(&self, text: &str) {
        let mut output: Box<dyn Write> =
            if self.is_stdout_taken.get() { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
        if let Err(error) = self.unless_pipe_closed(output.write_all(text.as_bytes())) {
            self.note(&format!("cannot print the report: {error}"));
        }
    }

    /// Prints a line that is not part of the answer.
    pub(super) fn note(&self, line: &str) {
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }

    /// From here on the first Ctrl-C asks the command to stop, and a second one ends the process.
    fn catch_signals(&self) {
        // Without a handler a signal still ends the process, as it would any other.
        if let Ok(signals) = Signals::new([SIGINT, SIGTERM, SIGHUP, SIGQUIT, SIGTSTP]) {
            let stop = Arc::clone(&self.stop);
            std::thread::spawn(move || watch_signals(signals, &stop));
        }
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Makes writing fail after Ctrl-C, so that a half-written file is cleared away.
    pub(super) fn until_stopped<'a>(&'a self, output: &'a mut dyn Write) -> impl Write {
        self.catch_signals();
        Stoppable { output, console: self }
    }

    /// Lets Ctrl-C end a run with its result.
    pub(super) fn control<'a>(&'a self, observer: impl FnMut(Event<'_>) + 'a) -> Control<'a> {
        self.catch_signals();
        let report_panic = std::panic::take_hook();
        std::panic::set_hook(Box::new(move |panic| {
            Dashboard::restore_terminal();
            report_panic(panic);
        }));
        Control::default().stop_on(Arc::clone(&self.stop)).observe(observer)
    }

    /// Shows what comes before and between measured phases.
    pub(super) fn show_progress(&self, event: Event<'_>) {
        match event {
            Event::Sweeping { task, done, total } if done < total => {
                let start = || {
                    let style =
                        ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} keys, {eta} left");
                    ProgressBar::new(total).with_style(style.expect("a valid template")).with_message(task)
                };
                self.progress.borrow_mut().get_or_insert_with(start).set_position(done);
            }
            Event::Sweeping { .. } => self.finish_progress(),
            Event::Step(step) => self.note(&step_line(step)),
            Event::Status(status) => {
                self.finish_progress();
                self.note(status);
            }
            _ => {}
        }
    }

    pub(super) fn finish_progress(&self) {
        if let Some(bar) = self.progress.take() {
            bar.finish_and_clear();
        }
    }

    /// Shows the measured phase as a line for each interval.
    pub(super) fn show_lines(&self, event: Event<'_>) {
        match event {
            Event::Measuring(result) => {
                if let Some(sweep) = result.populate.as_ref().filter(|sweep| sweep.evictions > Some(0)) {
                    self.print(&(sweep.describe_populating() + "\n"));
                }
                self.print(&(interval_heading() + "\n"));
            }
            Event::Interval(interval) => self.print(&(interval_line(interval) + "\n")),
            Event::Measured(_) => self.print("\n"),
            _ => {}
        }
    }
}

struct Stoppable<'a> {
    output: &'a mut dyn Write,
    console: &'a Console,
}

impl Write for Stoppable<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.console.is_stopped() { Err(io::Error::other("interrupted")) } else { self.output.write(bytes) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
