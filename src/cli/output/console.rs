//! The terminal while a command runs: its answer, notes, progress, and whether the user has asked it to stop.

use std::cell::{Cell, RefCell};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Once};
use std::time::Duration;

use indicatif::{HumanCount, ProgressBar, ProgressStyle};
use skewer::analysis::Progress;
use skewer::report::{Dashboard, IntervalLines, printable, step_line};
use skewer::{Control, Event};

use super::paths::Paths;
use super::signals;

#[derive(Default)]
pub(crate) struct Console {
    stop: Arc<AtomicBool>,
    /// Set when standard output carries data, so that text for people goes to standard error.
    is_stdout_taken: Cell<bool>,
    is_pipe_closed: Cell<bool>,
    /// The files that the command has in use.
    pub paths: Paths,
    progress: RefCell<Option<ProgressBar>>,
    /// Whether the bar of a measured phase counts requests, and not milliseconds.
    counts_requests: Cell<bool>,
    lines: RefCell<IntervalLines>,
}

impl Console {
    /// Reserves standard output for data. False if it is taken already.
    pub(crate) fn take_stdout(&self) -> bool {
        !self.is_stdout_taken.replace(true)
    }

    pub(crate) fn is_stdout_taken(&self) -> bool {
        self.is_stdout_taken.get()
    }

    pub(crate) fn is_pipe_closed(&self) -> bool {
        self.is_pipe_closed.get()
    }

    /// Turns a broken pipe into a quiet request to stop. Other errors are passed on.
    pub(crate) fn stop_if_pipe_closed(&self, outcome: io::Result<()>) -> io::Result<()> {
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
    pub(crate) fn print(&self, text: &str) {
        let mut output: Box<dyn Write> =
            if self.is_stdout_taken.get() { Box::new(io::stderr()) } else { Box::new(io::stdout()) };
        if let Err(error) = self.stop_if_pipe_closed(output.write_all(text.as_bytes())) {
            self.note(&format!("cannot print the report: {error}"));
        }
    }

    /// Prints a line that is not part of the answer.
    pub(crate) fn note(&self, line: &str) {
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }

    /// Ends the run as Ctrl-C does.
    pub(crate) fn request_stop(&self) {
        self.stop.store(true, Ordering::Relaxed);
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// Makes writing fail after Ctrl-C, so that a half-written file is cleared away.
    pub(crate) fn until_stopped<'a>(&'a self, output: &'a mut dyn Write) -> impl Write {
        signals::catch(&self.stop);
        Stoppable { output, console: self }
    }

    /// The library's handle on this terminal: events go to `observer`, and Ctrl-C ends a run early with its result.
    pub(crate) fn control<'a>(&'a self, observer: impl FnMut(Event<'_>) + 'a) -> Control<'a> {
        signals::catch(&self.stop);
        static RESTORE_TERMINAL_ON_PANIC: Once = Once::new();
        RESTORE_TERMINAL_ON_PANIC.call_once(|| {
            let report_panic = std::panic::take_hook();
            std::panic::set_hook(Box::new(move |panic| {
                Dashboard::restore_terminal();
                report_panic(panic);
            }));
        });
        Control::default().stop_on(Arc::clone(&self.stop)).observe(observer)
    }

    /// Shows what comes before and between measured phases.
    pub(crate) fn show_progress(&self, event: Event<'_>) {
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

    /// The same, with a bar for each measured phase.
    pub(crate) fn show_progress_of_runs(&self, event: Event<'_>) {
        match event {
            Event::Measuring(result) => {
                let (length, template) = match (result.planned.requests, result.planned.duration_s) {
                    (Some(requests), _) => (requests, "{wide_bar} {human_pos}/{human_len} requests, {eta} left"),
                    (None, duration_s) => {
                        ((duration_s.unwrap_or(0.0) * 1e3) as u64, "{wide_bar} {percent}%, {eta} left")
                    }
                };
                self.counts_requests.set(result.planned.requests.is_some());
                let style = ProgressStyle::with_template(template).expect("a valid template");
                self.progress.replace(Some(ProgressBar::new(length).with_style(style)));
            }
            Event::Interval(interval) => {
                self.progress.borrow().iter().for_each(|bar| match self.counts_requests.get() {
                    true => bar.inc(interval.traffic.requests.scheduled),
                    false => bar.set_position((interval.end_s() * 1e3) as u64),
                })
            }
            Event::Measured(_) => self.finish_progress(),
            _ => self.show_progress(event),
        }
    }

    /// Shows, on a terminal, that work of unknown length goes on.
    pub(crate) fn start_waiting(&self, task: &'static str) {
        let style = ProgressStyle::with_template("{msg}, {elapsed}").expect("a valid template");
        let bar = ProgressBar::no_length().with_style(style).with_message(task);
        bar.enable_steady_tick(Duration::from_millis(200));
        self.progress.replace(Some(bar));
    }

    /// Adds to what [`Self::start_waiting`] shows.
    pub(crate) fn show_records(&self, records: u64) {
        self.progress.borrow().iter().for_each(|bar| bar.set_message(format!("read {} records", HumanCount(records))));
    }

    /// Takes the place of what [`Self::start_waiting`] shows.
    pub(crate) fn show_simulation(&self, Progress { played, expected, .. }: Progress) {
        let Some(bar) = &*self.progress.borrow() else { return };
        // Each pass starts again.
        if bar.position() == 0 || played < bar.position() {
            bar.reset_eta();
            let template = match expected {
                Some(_) => "simulating {wide_bar} {human_pos}/{human_len} requests, {eta} left",
                None => "simulating, {human_pos} requests in {elapsed}",
            };
            bar.set_length(expected.unwrap_or(0));
            bar.set_style(ProgressStyle::with_template(template).expect("a valid template"));
        }
        bar.set_position(played.min(expected.unwrap_or(played)));
    }

    pub(crate) fn finish_progress(&self) {
        if let Some(bar) = self.progress.take() {
            bar.finish_and_clear();
        }
    }

    /// Shows the measured phase as a line for each interval.
    pub(crate) fn show_lines(&self, event: Event<'_>) {
        match event {
            Event::Measuring(result) => {
                if let Some(sweep) = result.populate.as_ref().filter(|sweep| sweep.evictions > Some(0)) {
                    self.print(&(sweep.describe_populating() + "\n"));
                }
                self.lines.replace(IntervalLines::new(result));
                self.print(&(self.lines.borrow().heading() + "\n"));
            }
            Event::Interval(interval) => self.print(&(self.lines.borrow().interval(interval) + "\n")),
            Event::Measured(result) => {
                self.print(&IntervalLines::footnote(result).map_or("\n".into(), |note| note + "\n\n"))
            }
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
