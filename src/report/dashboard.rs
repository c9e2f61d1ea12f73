//! The live view of a run. It leaves the keyboard alone, so Ctrl-C stays a signal.

use std::io::{self, IsTerminal, Stdout};
use std::sync::atomic::{AtomicBool, Ordering};

use ratatui::Terminal;
use ratatui::backend::CrosstermBackend;
use ratatui::buffer::Buffer;
use ratatui::crossterm::terminal::{EnterAlternateScreen, LeaveAlternateScreen};
use ratatui::crossterm::{cursor, execute};
use ratatui::layout::{Constraint, Layout, Rect};
use ratatui::style::{Color, Stylize};
use ratatui::symbols::Marker;
use ratatui::text::{Line, Span};
use ratatui::widgets::{Paragraph, Widget};

use super::chart::Chart;
use super::describe::{describe_check, describe_load, describe_target, populating_fact};
use super::live_incidents::LiveIncidents;
use super::run_charts::{
    IntervalFigure, failed_per_second, goal_lines, hit_ratio_goals, long_wait_us, throughput_goals, timeline_chart,
};
use super::scale::Scale;
use super::trouble::{Addresses, Trouble, alerts, is_long};
use super::{printable, terminal_chart};
use crate::engine::Event;
use crate::format::{bytes, count, micros, or_unknown, percent, rate};
use crate::result::{Counts, Goal, Interval, Metric, RunResult};

/// Beyond this, every other point of the charts is dropped.
const MOST_POINTS: usize = 400;
const MOST_SERVER_ROWS: usize = 5;
const MOST_ALERTS: usize = 2;
const COLORS: [Color; 3] = [Color::Cyan, Color::Magenta, Color::Yellow];

/// Whether the alternate screen is up. It is global, since a signal or a panic must be able to leave it.
static IS_SHOWN: AtomicBool = AtomicBool::new(false);

#[derive(Default)]
struct View {
    /// Its `goal` holds the checks of the latest interval.
    result: RunResult,
    addresses: Addresses,
    incidents: LiveIncidents,
    latest: Interval,
    intervals_seen: u64,
    /// One interval in this many is kept for the charts.
    stride: u64,
    requests: Counts,
    evictions: Option<u64>,
    has_color: bool,
}

fn bar(share: f64, width: usize) -> String {
    let filled = (share.clamp(0.0, 1.0) * width as f64).round() as usize;
    "█".repeat(filled) + &"░".repeat(width - filled)
}

fn labelled(label: &str, text: &str) -> Line<'static> {
    Line::from(vec![format!("{label:10}").bold(), printable(text).into()])
}

impl View {
    fn add(&mut self, interval: &Interval) {
        self.requests.add(&interval.traffic.requests);
        self.evictions = interval.server.evictions.into_iter().chain(self.evictions).reduce(u64::saturating_add);
        self.incidents.add(interval);
        self.latest = interval.clone();
        if self.intervals_seen.is_multiple_of(self.stride) {
            self.result.intervals.push(interval.clone());
        }
        self.intervals_seen += 1;
        if self.result.intervals.len() == MOST_POINTS {
            self.result.intervals = self.result.intervals.iter().step_by(2).cloned().collect();
            self.stride *= 2;
        }
    }

    fn progress(&self, width: usize) -> String {
        let elapsed_s = self.latest.end_s();
        let planned = &self.result.planned;
        let (share, of) = match (planned.requests, planned.duration_s) {
            (Some(total), _) => (
                self.requests.scheduled as f64 / total as f64,
                format!(", {} of {}", count(self.requests.scheduled), count(total)),
            ),
            (None, Some(total_s)) => (elapsed_s / total_s, format!(" of {total_s:.0}s")),
            (None, None) => return format!("{elapsed_s:.0}s, {} requests", count(self.requests.scheduled)),
        };
        format!("{} {elapsed_s:.0}s{of}", bar(share, width))
    }

    /// Bold stands out without colour too.
    fn alarming(&self, line: Line<'static>) -> Line<'static> {
        if self.has_color { line.bold().red() } else { line.bold() }
    }

    /// What is wrong now, or else what was.
    fn banner(&self) -> Vec<Line<'static>> {
        let alerts = alerts(&self.latest, &self.addresses, MOST_ALERTS);
        if alerts.is_empty() {
            return self
                .incidents
                .describe_past(&self.addresses)
                .iter()
                .map(|past| labelled("Earlier", past))
                .collect();
        }
        alerts.iter().map(|alert| self.alarming(Line::from(format!("! {alert}"))).reversed()).collect()
    }

    /// How the last interval stands to the goal.
    fn goal_status(&self) -> Option<Line<'static>> {
        let checks = self.result.goal.as_ref()?;
        let missed: Vec<String> = checks.iter().filter(|check| !check.met).map(describe_check).collect();
        let conditions = checks.iter().map(|check| check.condition.as_str()).collect::<Vec<_>>().join(", ");
        Some(match (self.intervals_seen, missed.is_empty()) {
            (0, _) => labelled("Goal", &conditions),
            // Requests that are still waiting are in no figure yet.
            (_, true) if is_long(self.latest.oldest_wait_us) => labelled("Goal", "unknown while requests wait"),
            (_, true) => labelled("Goal", &format!("met now: {conditions}")),
            (_, false) => self.alarming(labelled("Goal", &format!("missed now: {}", missed.join(", ")))),
        })
    }

    fn figures(&self, width: usize) -> Vec<Line<'static>> {
        let Interval { traffic, server, backlog, oldest_wait_us, .. } = &self.latest;
        let Counts { errors, timeouts, lost, unsent, .. } = self.requests;
        let [p50, p90, p99, p999, max] = [
            traffic.latency_us.p50,
            traffic.latency_us.p90,
            traffic.latency_us.p99,
            traffic.latency_us.p999,
            traffic.latency_us.max,
        ]
        .map(|us| or_unknown(us, micros));
        let [errors, timeouts, lost, unsent] = [errors, timeouts, lost, unsent].map(count);
        let failed =
            labelled("Failed", &format!("{errors} errors   {timeouts} timed out   {lost} lost   {unsent} unsent"));
        let limit = server.memory_limit_bytes.map_or(String::new(), |limit| format!(" of {}", bytes(limit)));
        let keys = or_unknown(server.keys, count);
        let memory = or_unknown(server.memory_used_bytes, bytes);
        let evicted = or_unknown(self.evictions, count);
        let throughput = or_unknown((self.intervals_seen > 0).then_some(traffic.throughput), rate);
        let (waiting, oldest) = (or_unknown(*backlog, count), or_unknown(*oldest_wait_us, micros));
        let requests = labelled("Requests", &format!("{throughput}/s   waiting {waiting}   oldest {oldest}"));
        vec![
            labelled("Target", &describe_target(&self.result.target, &self.result.servers)),
            labelled("Load", &describe_load(&self.result)),
            labelled("Progress", &self.progress(width / 2)),
            // Evictions before the measured phase take the place of the empty line.
            populating_fact([&self.result]).map_or(Line::default(), |(label, text)| labelled(label, &text)),
            if is_long(*oldest_wait_us) { self.alarming(requests) } else { requests },
            labelled("Latency", &format!("p50 {p50}   p90 {p90}   p99 {p99}   p99.9 {p999}   max {max}")),
            labelled(
                "Hit ratio",
                &format!(
                    "client {}   server {}",
                    or_unknown(traffic.hit_ratio, percent),
                    or_unknown(server.hit_ratio, percent)
                ),
            ),
            labelled("Server", &format!("keys {keys}   memory {memory}{limit}   evictions {evicted}")),
            if self.has_color && self.requests.failed() > 0 { failed.red() } else { failed },
        ]
    }

    /// Those in trouble first, then the busiest.
    fn servers(&self, width: usize) -> Vec<Line<'static>> {
        let mut parts: Vec<_> = self.latest.servers.iter().enumerate().collect();
        parts.sort_by_key(|(_, part)| std::cmp::Reverse((Trouble::of(part), part.requests.ok)));
        let most = parts.iter().map(|(_, part)| part.requests.ok).max().unwrap_or(0).max(1);
        let shown = if parts.len() > MOST_SERVER_ROWS { MOST_SERVER_ROWS - 1 } else { parts.len() };
        let rows = parts[..shown].iter().map(|(index, part)| {
            let address = self.addresses.name(*index);
            let load = rate(part.requests.ok as f64 / self.latest.duration_s.max(1e-9));
            let bar = bar(part.requests.ok as f64 / most as f64, width.saturating_sub(72).min(width / 3));
            let (waiting, oldest) = (or_unknown(part.backlog, count), or_unknown(part.oldest_wait_us, micros));
            let row = format!("{address:21.21} {bar} {load:>9}/s {waiting:>9} waiting {oldest:>6}");
            match Trouble::of(part) {
                Some(trouble) => self.alarming(format!("{row} {trouble}").into()),
                None => row.into(),
            }
        });
        rows.chain((shown < parts.len()).then(|| format!("and {} more", parts.len() - shown).into())).collect()
    }

    fn charts(&self) -> [Chart; 3] {
        let result = &self.result;
        let rates: [(&str, IntervalFigure); 2] =
            [("ok", |at| Some(at.traffic.throughput)), ("failed", failed_per_second)];
        let rates = &rates[..if self.requests.failed() > 0 { 2 } else { 1 }];
        let latencies: [(&str, IntervalFigure); 3] =
            [("p50", |at| at.traffic.latency_us.p50), ("p99", |at| at.traffic.latency_us.p99), ("wait", long_wait_us)];
        let latency_goals = goal_lines(result, |metric| matches!(metric, Metric::Quantile(0.5 | 0.99)));
        [
            timeline_chart(result, "Requests/s", Scale::Count, rates).with_goals(throughput_goals(result)),
            timeline_chart(result, "Latency", Scale::LogMicros, &latencies).with_goals(latency_goals),
            timeline_chart(result, "Hit ratio", Scale::Share, &[("", |at| at.traffic.hit_ratio)])
                .with_goals(hit_ratio_goals(result)),
        ]
        .map(|chart| chart.shaded(self.incidents.shades()))
    }

    fn render_chart(&self, chart: &Chart, area: Rect, buffer: &mut Buffer) {
        let color = |index: usize| if self.has_color { COLORS[index] } else { Color::Reset };
        let [heading, body] = Layout::vertical([Constraint::Length(1), Constraint::Fill(1)]).areas(area);
        let named = chart.series.iter().enumerate().filter(|(_, series)| !series.name.is_empty());
        let names = named.map(|(index, series)| Span::from(format!(" {}", series.name)).fg(color(index)));
        let goal = (!chart.goals.is_empty()).then(|| format!(" {} goal", terminal_chart::GOAL).dim());
        Line::from_iter([chart.title.clone().bold()].into_iter().chain(names).chain(goal)).render(heading, buffer);
        terminal_chart::render(chart, Marker::Braille, color, body, buffer);
    }

    fn render(&self, area: Rect, buffer: &mut Buffer) {
        let figures =
            [self.banner(), self.figures(area.width.into()), self.goal_status().into_iter().collect()].concat();
        let servers = self.servers(area.width.into());
        let rows = [
            Constraint::Length(figures.len() as u16 + 1),
            Constraint::Fill(1),
            Constraint::Length(servers.len() as u16),
            Constraint::Length(1),
        ];
        let [top, charts, bottom, footer] = Layout::vertical(rows).areas(area);
        Paragraph::new(figures).render(top, buffer);
        Paragraph::new(servers).render(bottom, buffer);
        Line::from("Ctrl-C stops the run and keeps its result".dim()).render(footer, buffer);
        if charts.height >= 5 && charts.width >= 50 {
            let areas: [Rect; 3] = Layout::horizontal([Constraint::Fill(1); 3]).spacing(2).areas(charts);
            for (chart, area) in self.charts().iter().zip(areas) {
                self.render_chart(chart, area, buffer);
            }
        }
    }
}

/// A full-screen view of the measured phase. It gives the terminal back when that ends, or when it is dropped.
pub struct Dashboard {
    terminal: Terminal<CrosstermBackend<Stdout>>,
    /// Present during a measured phase.
    view: Option<View>,
    drawn_area: Option<Rect>,
    goal: Option<Goal>,
}

impl Dashboard {
    /// `None` unless standard output is a terminal that can show it.
    pub fn open() -> Option<Self> {
        if !io::stdout().is_terminal() || std::env::var("TERM").is_ok_and(|name| name == "dumb") {
            return None;
        }
        let terminal = Terminal::new(CrosstermBackend::new(io::stdout())).ok()?;
        terminal.size().is_ok_and(|size| size.width > 0 && size.height > 0).then_some(Self {
            terminal,
            view: None,
            drawn_area: None,
            goal: None,
        })
    }

    /// Sets each interval of the runs to come against this goal, and draws its bounds into the charts.
    pub fn show_goal(&mut self, goal: Goal) {
        self.goal = Some(goal);
    }

    /// Gives the terminal back, from any thread. A dashboard that lives on takes it again at its next event.
    pub fn restore_terminal() {
        if IS_SHOWN.swap(false, Ordering::SeqCst) {
            let _ = execute!(io::stdout(), LeaveAlternateScreen, cursor::Show);
        }
    }

    /// Takes in what has happened, and draws if that or the terminal's size changed anything.
    pub fn observe(&mut self, event: Event<'_>) {
        match (event, &mut self.view) {
            (Event::Measuring(result), view) => {
                let has_color = std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty());
                let goal = self.goal.as_ref().map(|goal| goal.check(&result.traffic));
                *view = Some(View {
                    result: RunResult { goal, ..result.clone() },
                    addresses: Addresses::of(result),
                    stride: 1,
                    has_color,
                    ..View::default()
                });
            }
            (Event::Interval(interval), Some(view)) => {
                view.addresses = view.addresses.joined_by(interval);
                view.result.goal = self.goal.as_ref().map(|goal| goal.check(&interval.traffic));
                view.add(interval);
                self.drawn_area = None;
            }
            (Event::Measured(_), view) => {
                *view = None;
                Self::restore_terminal();
            }
            _ => {}
        }
        // A terminal that has gone away must not cost the result.
        let _ = self.draw();
    }

    fn draw(&mut self) -> io::Result<()> {
        let Some(view) = &self.view else { return Ok(()) };
        let area = Rect::from(self.terminal.size()?);
        if !IS_SHOWN.swap(true, Ordering::SeqCst) {
            execute!(io::stdout(), EnterAlternateScreen, cursor::Hide)?;
            // Unlike clearing, this does not ask the terminal where its cursor is.
            self.terminal.resize(area)?;
            self.drawn_area = None;
        }
        if self.drawn_area.replace(area) != Some(area) {
            self.terminal.draw(|frame| view.render(frame.area(), frame.buffer_mut()))?;
        }
        Ok(())
    }
}

impl Drop for Dashboard {
    fn drop(&mut self) {
        Self::restore_terminal();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::result::ServerInterval;

    #[test]
    fn it_draws_at_any_size_and_its_memory_is_bounded() {
        let mut view = View { stride: 1, ..View::default() };
        for second in 0..5000 {
            view.add(&Interval {
                start_s: second.into(),
                duration_s: 1.0,
                servers: vec![ServerInterval::default(); 9],
                ..Interval::default()
            });
        }
        assert!((MOST_POINTS / 2..MOST_POINTS).contains(&view.result.intervals.len()));
        for (width, height) in [(1, 1), (20, 5), (50, 21), (300, 100), (80, 24)] {
            let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
            view.render(buffer.area, &mut buffer);
            let text: String = buffer.content.iter().map(|cell| cell.symbol()).collect();
            assert_eq!(text.contains("Requests/s") && text.contains("and 5 more"), width >= 50);
        }
    }
}
