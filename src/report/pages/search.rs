//! The page for a search.

use super::incidents;
use super::warnings::warnings_of;
use crate::format::{count, micros, or_unknown, percent, plural, printable, rate};
use crate::report::chart::{Chart, Series};
use crate::report::describe::{describe_target, describe_workload, missed_conditions, populating_fact};
use crate::report::page::{Block, Page};
use crate::report::run_charts::latency_goals;
use crate::report::scale::Scale;
use crate::result::{Bound, Code, Latency, RunResult, Search};

/// The rate of an open-loop step, or the connections of a closed-loop one.
fn load(step: &RunResult) -> f64 {
    step.settings.rate.map_or(step.generator.connections as f64, |rate| rate.0)
}

fn describe_load(step: &RunResult) -> String {
    step.settings.rate.map_or(plural(step.generator.connections, "client"), |asked| format!("{}/s", rate(asked.0)))
}

fn outcome(step: &RunResult) -> String {
    let missed: Vec<&str> =
        step.goal.iter().flatten().filter(|check| !check.met).map(|check| check.condition.as_str()).collect();
    let outcome = match missed.first() {
        _ if step.passed() => "ok".into(),
        _ if step.warns_of(Code::RateNotReached) => "fell behind".into(),
        Some(condition) => format!("not {condition}"),
        None => "failed".into(),
    };
    step.incidents.first().map_or(outcome.clone(), |incident| format!("{outcome} ({})", incident.cause))
}

/// A line on a step of a search, for while it goes on.
pub fn step_line(step: &RunResult) -> String {
    let line = format!(
        "{:>14}  p99 {:>7}  {}",
        describe_load(step),
        or_unknown(step.traffic.latency_us.p99, micros),
        outcome(step)
    );
    printable(&line)
}

/// For each load, in rising order: a step that passed or missed as most at that load did, and how many there were.
fn by_load(steps: &[RunResult]) -> Vec<(&RunResult, usize)> {
    let mut sorted: Vec<&RunResult> = steps.iter().collect();
    sorted.sort_by(|a, b| load(a).total_cmp(&load(b)));
    let typical = |same: &[&'_ RunResult]| 2 * same.iter().filter(|step| step.passed()).count() > same.len();
    let groups = sorted.chunk_by(|a, b| load(a) == load(b));
    groups.filter_map(|same| Some((*same.iter().rfind(|step| step.passed() == typical(same))?, same.len()))).collect()
}

fn blocks(steps: &[RunResult], heading: &str) -> [Block; 2] {
    let steps = by_load(steps);
    let row = |(step, runs): &(&RunResult, usize)| {
        let traffic = &step.traffic;
        let latency = &step.traffic.latency_us;
        let times = [latency.p50, latency.p99, latency.p999].map(|us| or_unknown(us, micros));
        let rest =
            [or_unknown(traffic.hit_ratio, percent), count(traffic.requests.failed()), runs.to_string(), outcome(step)];
        [rate(load(step)), rate(traffic.throughput)].into_iter().chain(times).chain(rest).collect()
    };
    let series = |name: &str, figure: fn(&Latency) -> Option<f64>| {
        Series::new(name, steps.iter().map(|(step, _)| (load(step), figure(&step.traffic.latency_us))))
    };
    [
        Block::table([heading, "req/s", "p50", "p99", "p99.9", "hits", "failed", "runs", ""], steps.iter().map(row)),
        Block::Chart(
            Chart::new(
                format!("Latency by {heading}"),
                Scale::Count,
                Scale::LogMicros,
                [series("p50", |at| at.p50), series("p99", |at| at.p99)],
            )
            .with_goals(steps.first().map_or(Vec::new(), |(step, _)| latency_goals(step))),
        ),
    ]
}

fn answer(best: Option<String>, bound: Option<Bound>, what: &str, goal: &str) -> String {
    let Some(best) = best else {
        let limit = if bound == Some(Bound::Generator) { "; the limit was the generator, not the server" } else { "" };
        return format!("no {what} meets {goal}{limit}");
    };
    match bound {
        Some(Bound::Server) => format!("{best} is the most that meets {goal}"),
        Some(Bound::Generator) => {
            format!("at least {best} meets {goal}; beyond that the limit was the generator, not the server")
        }
        Some(Bound::Range) => format!("at least {best} meets {goal}; nothing higher was tried"),
        None => format!("at least {best} meets {goal}; the search did not finish"),
    }
}

impl From<&Search> for Page {
    fn from(search: &Search) -> Self {
        let goal = search.goal.as_deref().unwrap_or("its own schedule");
        let mut verdict =
            answer(search.best_rate.map(|best| format!("{} requests/s", rate(best))), search.rate_bound, "rate", goal);
        let facts = search.steps.iter().take(1).flat_map(|step| {
            [("Target", describe_target(&step.target, &step.servers)), ("Workload", describe_workload(&step.settings))]
        });
        let mut page = Self {
            title: "search",
            command: search.command.clone(),
            blocks: vec![Block::Facts(facts.chain(populating_fact(&search.steps)).collect())],
            ..Self::default()
        };
        page.blocks.extend(blocks(&search.steps, "rate"));
        if !search.client_steps.is_empty() {
            verdict += &format!(
                "; {}",
                answer(
                    search.best_clients.map(|best| plural(best, "client")),
                    search.clients_bound,
                    "number of clients",
                    "it"
                )
            );
            page.blocks.extend(blocks(&search.client_steps, "clients"));
        }
        let all_steps = || search.steps.iter().chain(&search.client_steps);
        page.incidents = incidents::entries_of(all_steps().map(|step| (format!("At {}", describe_load(step)), step)));
        page.verdict =
            incidents::headline(all_steps(), verdict) + if search.interrupted { "; interrupted" } else { "" };

        // Only the last step that passed and the first that missed decide the answer, so only their warnings matter.
        let edges = [&search.steps, &search.client_steps].into_iter().flat_map(|steps| {
            let steps = by_load(steps);
            let first_miss = steps.iter().rposition(|(step, _)| step.passed()).map_or(0, |last_pass| last_pass + 1);
            steps.into_iter().skip(first_miss.saturating_sub(1)).take(first_miss.min(1) + 1)
        });
        page.warnings = warnings_of(
            edges.map(|(step, _)| (format!("At {}", describe_load(step)), step)),
            &[Code::Unanswered, Code::RateNotReached],
        );
        page.problems.extend(search.failure.clone());
        if let Some((lowest, _)) =
            by_load(&search.steps).first().filter(|_| search.best_rate.is_none() && search.failure.is_none())
        {
            page.problems
                .extend(missed_conditions(lowest).map(|missed| format!("Even at {}: {missed}", describe_load(lowest))));
        }
        page
    }
}
