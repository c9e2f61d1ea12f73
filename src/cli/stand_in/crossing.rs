//! The `--skewer-*` options, which lead to skewer's own command line and reports.

use std::path::PathBuf;

use clap::Args;
use skewer::report::Document;
use skewer::result::{Comparison, RunResult, SCHEMA};
use skewer::target::Deployment;
use skewer::{Result, Workload};
use toml::Value;

use crate::cli::invocation::option_words;
use crate::cli::output::{Console, Output};

#[derive(Args)]
#[command(next_help_heading = "skewer's own")]
pub(super) struct CrossingArgs {
    /// Print the `skewer run` line for this load, and send nothing
    #[arg(long)]
    pub skewer_command: bool,
    /// Save skewer's own result as JSON
    #[arg(long, value_name = "FILE")]
    skewer_json: Option<PathBuf>,
    /// Save skewer's own report as a web page
    #[arg(long, value_name = "FILE")]
    skewer_html: Option<PathBuf>,
}

/// The files for skewer's own result.
pub(super) struct OwnReports {
    json: Option<Output>,
    html: Option<Output>,
}

impl CrossingArgs {
    pub(super) fn open(&self, console: &Console) -> Result<OwnReports> {
        Ok(OwnReports {
            json: Output::open_if_given("--skewer-json", self.skewer_json.as_deref(), console)?,
            html: Output::open_if_given("--skewer-html", self.skewer_html.as_deref(), console)?,
        })
    }
}

impl OwnReports {
    /// Saves one run as a result, and several as a comparison.
    pub(super) fn save(&self, mut runs: Vec<RunResult>, console: &Console) -> Result<()> {
        let document = match runs.len() {
            0 => return Ok(()),
            1 => Document::Run(runs.remove(0).into()),
            _ => {
                let mut comparison = Comparison::default();
                comparison.schema = SCHEMA;
                comparison.shares_cache = true;
                comparison.interrupted = runs.iter().any(|run| run.interrupted);
                comparison.failure = runs.iter().find_map(|run| run.failure.clone());
                comparison.runs = runs;
                Document::Comparison(comparison)
            }
        };
        let json = self.json.as_ref().map_or(Ok(()), |file| file.save(&document.to_json(), console));
        let html = self.html.as_ref().map_or(Ok(()), |file| file.save(&document.page().to_html(), console));
        json.and(html)
    }
}

fn server_words(deployment: &Deployment) -> Vec<String> {
    let tls = &deployment.tls;
    let path = |path: &Option<PathBuf>| path.as_ref().map(|path| path.display().to_string());
    let with_values = [
        ("protocol", deployment.protocol.map(|protocol| protocol.to_string())),
        ("user", deployment.user.clone()),
        ("tls-ca", path(&tls.ca)),
        ("tls-cert", path(&tls.cert)),
        ("tls-key", path(&tls.key)),
        ("tls-sni", tls.sni.clone()),
    ];
    let switches = [
        ("--tls", tls.enabled),
        ("--tls-skip-verify", tls.skip_verify),
        ("--allow-data-loss", deployment.allow_data_loss),
        ("--no-cluster", deployment.no_cluster),
        ("--no-ping", deployment.no_ping),
    ];
    let mut words: Vec<String> = deployment.targets.iter().map(ToString::to_string).collect();
    words.extend(with_values.into_iter().flat_map(|(flag, value)| Some(option_words(flag, &value?))).flatten());
    words.extend(switches.into_iter().filter(|(_, is_on)| *is_on).map(|(flag, _)| flag.to_owned()));
    words
}

/// The fields of a workload file have the names of the flags.
fn workload_words(workload: &Workload) -> Vec<String> {
    let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), Into::into);
    let fields: toml::Table = workload.to_toml().parse().unwrap_or_default();
    let words = fields.iter().flat_map(|(field, value)| {
        let flag = if field == "commands" { "command".into() } else { field.replace('_', "-") };
        match value {
            Value::Boolean(true) => vec![format!("--{flag}")],
            Value::Boolean(false) => vec![format!("--no-{flag}")],
            Value::Table(named) => {
                named.iter().flat_map(|(name, value)| option_words(&flag, &format!("{name}={}", text(value)))).collect()
            }
            value => option_words(&flag, &text(value)),
        }
    });
    words.collect()
}

/// The `skewer run` line that sends the same load. It holds no password.
pub(super) fn equivalent_line(deployment: &Deployment, workload: &Workload) -> String {
    let quote = |word: String| {
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-_=:,./+%".contains(c);
        if !word.is_empty() && word.chars().all(is_plain) { word } else { format!("'{}'", word.replace('\'', r"'\''")) }
    };
    let words: Vec<String> = server_words(deployment).into_iter().chain(workload_words(workload)).map(quote).collect();
    format!("skewer run {}", words.join(" "))
}

/// Answers `--skewer-command`, with `ending` after each line.
pub(super) fn print_lines<'a>(
    deployment: &Deployment,
    workloads: impl IntoIterator<Item = &'a Workload>,
    ending: &str,
    has_password: bool,
    console: &Console,
) {
    for workload in workloads {
        console.print(&format!("{}{ending}\n", equivalent_line(deployment, workload)));
    }
    if has_password {
        console.note("skewer: the password is left out; put it in SKEWER_PASSWORD");
    }
}
