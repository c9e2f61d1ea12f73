//! Views of a result. Knows nothing of how it was measured.
//!
//! Each kind of result says what to show as a [`Page`], which can then be drawn for the terminal or as HTML.
//!
//! | file | its job |
//! |---|---|
//! | `document.rs` | [`Document`]: any saved result, and reading it back |
//! | `pages/` | what to show of each kind of document |
//! | `describe.rs` | a run's target, workload, load and goal in words |
//! | `trouble.rs` | what is wrong in an interval: long waits, and servers in an incident |
//! | `run_charts.rs` | the charts of a run |
//! | `page.rs` | [`Page`]: facts, tables and charts, apart from how they are drawn |
//! | `chart.rs` | line charts, apart from how they are drawn |
//! | `scale.rs` | their axes and ticks |
//! | `terminal.rs` | draws a page as plain text |
//! | `terminal_chart.rs` | draws a chart in terminal cells |
//! | `html.rs` | draws a page as one HTML file |
//! | `markup.rs` | makes text safe for HTML and SVG |
//! | `svg.rs` | draws a chart as SVG |
//! | `page.css` | the HTML page's style sheet |
//! | `dashboard.rs` | the full-screen view of a run in progress |
//! | `live_incidents.rs` | the incidents that it shows, before the result has them |
//! | `interval_lines.rs` | a line of text for each interval |
//! | `export.rs` | intervals as CSV, JSON lines or an HdrHistogram log |
//! | `prometheus.rs` | a Prometheus endpoint for a run in progress |

mod chart;
mod dashboard;
mod describe;
mod document;
mod export;
mod html;
mod interval_lines;
mod live_incidents;
mod markup;
mod page;
mod pages;
mod prometheus;
mod run_charts;
mod scale;
mod svg;
mod terminal;
mod terminal_chart;
mod trouble;

pub use crate::format::printable;
pub use dashboard::Dashboard;
pub use document::Document;
pub use export::{Export, Exporter};
pub use interval_lines::{IntervalLines, interval_heading, interval_line};
pub use page::Page;
pub use pages::step_line;
pub use prometheus::Prometheus;
