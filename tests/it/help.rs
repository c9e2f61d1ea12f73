//! `-h` fits a screen, and `--help` states what each command does by default.

use tempfile::TempDir;

use crate::support::*;

const COMMANDS: &str =
    "run populate clean compare predict search trace replay capture fit presets report diff schema man";

/// What `--help` says of an option, on one line.
fn help_of(command: &str, option: &str) -> String {
    let help = skewer(&format!("{command} --help")).exits(0).stdout;
    let is_next = |line: &&str| line.starts_with("  -") || line.starts_with("      --") || line.ends_with(':');
    let mut lines = help
        .lines()
        .skip_while(|line| !line.split_whitespace().take(2).any(|word| word == option) || line.starts_with("       "));
    let first = lines.next().unwrap_or_else(|| panic!("{command} has no {option}"));
    [first]
        .into_iter()
        .chain(lines.take_while(|line| !is_next(line)))
        .flat_map(str::split_whitespace)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn short_help_fits_a_screen_with_a_line_for_each_option() {
    for command in COMMANDS.split(' ').chain([""]) {
        let help = skewer(&format!("{command} -h")).exits(0).stdout;
        assert!(help.lines().count() <= 23, "{help}");
        assert!(help.lines().all(|line| line.chars().count() <= 80 && !line.starts_with("          ")), "{help}");
    }
    skewer("run -h").says("--rate").never_says("--on-outage");
    skewer("run --help").says("--on-outage");
}

#[test]
fn the_defaults_in_the_help_are_those_that_the_command_uses() {
    let folder = TempDir::new().unwrap();
    let trace = write_file(&folder, "t.csv", "op,key\nset,a\n");
    let json = |line: &str| skewer(&format!("{line} --json -")).exits(0).json();
    let compared = json("compare local:builtin -P 64 --dist uniform");
    let searched = json("search local:builtin --keys 10 --rates 100");
    let replayed = json(&format!("replay {trace} local:builtin"));
    let cases = [
        ("compare", "--mix", compared.text("runs.0.settings.mix").to_owned()),
        ("compare", "--requests", format!("{}k", compared.count("runs.0.requests.scheduled") / 1000)),
        ("compare", "--interval", compared.text("runs.0.settings.interval").to_owned()),
        ("search", "--duration", format!("{}s", searched.number("steps.0.planned.duration_s"))),
        ("replay", "--pipeline", replayed.count("generator.pipeline").to_string()),
        ("replay", "--duration", "the whole trace".into()),
        ("replay", "--prefix", "none".into()),
    ];
    for (command, option, default) in cases {
        let help = help_of(command, option);
        assert!(help.contains(&format!("[default: {default}")), "{command}: {help}");
    }
    assert!(!help_of("compare", "--duration").contains("default"));
    skewer("compare --help").never_says("form a pool");
}
