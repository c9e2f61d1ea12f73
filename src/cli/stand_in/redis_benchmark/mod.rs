//! Stands in for redis-benchmark and valkey-benchmark.
//!
//! | file | its job |
//! |---|---|
//! | `args.rs` | their options |
//! | `suite.rs` | their tests, and which of them a command line asks for |
//! | `load.rs` | turns the options into a deployment, and each test into a workload |
//! | `report.rs` | their progress line, report, `-q` and `--csv` |

mod args;
mod load;
mod report;
mod suite;

use std::ffi::OsString;

use skewer::result::{Interval, RunResult};
use skewer::target::Deployment;
use skewer::{Error, Result, Workload};

use args::BenchmarkArgs;
pub(in crate::cli) use args::Flavour;
pub(super) use args::command_line;
use report::Report;
use suite::Test;

use super::crossing::print_lines;
use super::endpoint::survey;
use super::notes::Notes;
use super::parsing::version_line;
use super::running::{OnLoss, run};
use crate::cli::exit::Exit;
use crate::cli::output::Console;

impl Flavour {
    /// With the release whose options and output these are.
    fn version_line(self) -> String {
        match self {
            Self::Redis => version_line("redis-benchmark", "7.4.0"),
            Self::Valkey => version_line("valkey-benchmark", "8.0.0"),
        }
    }
}

struct Benchmark<'a> {
    args: &'a BenchmarkArgs,
    deployment: Deployment,
    report: Report<'a>,
    notes: Notes<'a>,
    console: &'a Console,
    /// Those of the last round.
    results: Vec<RunResult>,
}

impl Benchmark<'_> {
    fn run(&mut self, test: &Test, workload: &Workload) -> Result<RunResult> {
        self.report.start();
        let show = |interval: &Interval| self.report.progress(test, interval);
        let result = run(&self.deployment, workload, OnLoss::Fail, self.console, show);
        self.report.clear_progress();
        let mut result = result?;
        result.label = Some(test.title.clone());
        Ok(result)
    }

    /// Runs each test once. Any other exit than `Done` ends the command.
    fn round(&mut self, tests: &[(Test, Workload)]) -> Result<Exit> {
        self.results.clear();
        for (test, workload) in tests {
            let result = self.run(test, workload)?;
            let result = &*self.results.push_mut(result);
            if let Some(error) = result.errors.values().next() {
                self.console.note(&format!("Error from server: {}", error.example));
                return Ok(Exit::Failed);
            }
            if let Some(failure) = &result.failure {
                return Err(Error::Failed(failure.clone()));
            }
            if self.console.is_stopped() {
                return Ok(Exit::Interrupted);
            }
            self.report.finish(test, result);
            if self.args.keyspace().is_none() && test.has_random_part() {
                self.notes.say("without -r, __rand_int__ stays as it is, so all requests use one key; add -r 1000000");
            }
            self.notes.about(result, Some(&test.title));
        }
        self.report.end_round();
        Ok(Exit::Done)
    }
}

pub(super) fn execute(flavour: Flavour, arguments: &[OsString], console: &Console) -> Result<Exit> {
    let Some(args) = BenchmarkArgs::parse(arguments, console)? else { return Ok(Exit::Done) };
    if args.version {
        console.print(&flavour.version_line());
        return Ok(Exit::Done);
    }
    let mut notes = Notes::new(console);
    let deployment = load::deployment(&args)?;
    let tests = suite::chosen(&args, flavour, &mut notes)?;
    let workloads = |primaries: usize| -> Result<Vec<Workload>> {
        tests.iter().map(|test| load::workload(&args, test, primaries)).collect()
    };
    let survey = || survey(&deployment, &["save", "appendonly"], "--cluster");
    if args.crossing.skewer_command {
        let primaries = if args.cluster { survey()?.primaries.len() } else { 1 };
        let has_password = args.password.is_some() || args.uri.as_ref().is_some_and(|uri| uri.contains('@'));
        print_lines(&deployment, &workloads(primaries)?, "", has_password, console);
        return Ok(Exit::Done);
    }
    let own_reports = args.crossing.open(console)?;
    let primaries = survey()?.primaries;
    let workloads = workloads(primaries.len())?;
    let tests: Vec<(Test, Workload)> = tests.into_iter().zip(workloads).collect();
    if args.precision > 3 {
        notes.say("--precision: latencies are kept to 3 significant digits");
    }

    let report = Report::begin(&args, primaries, console);
    let mut benchmark = Benchmark { args: &args, deployment, report, notes, console, results: Vec::new() };
    let mut outcome = benchmark.round(&tests);
    while args.is_endless && !tests.is_empty() && matches!(outcome, Ok(Exit::Done)) {
        outcome = benchmark.round(&tests);
    }
    let saved = own_reports.save(benchmark.results, console);
    outcome.and_then(|exit| saved.map(|()| exit))
}
