//! Parses a tool's arguments, and refuses by name those that skewer lacks.

use std::ffi::OsString;

use clap::error::{ContextKind, ErrorKind};
use clap::{Arg, ArgAction, ArgMatches, Command};
use skewer::Result;

use crate::cli::exit::usage;
use crate::cli::output::Console;

/// Options of a tool that skewer lacks, such as `"--client-stats -I"`, and what to do about it.
pub(super) type Unsupported = (&'static str, &'static str);

/// They are declared, so that a prefix of one is not taken for another option.
fn declare(flag: &'static str) -> Arg {
    let arg = Arg::new(flag).num_args(0..=1).action(ArgAction::Append).hide(true);
    match flag.strip_prefix("--") {
        Some(long) => arg.long(long),
        None => arg.short(flag.chars().nth(1)),
    }
}

/// The parsed arguments, or none if they asked for the help, which is then printed.
pub(super) fn parse(
    command: Command,
    unsupported: &[Unsupported],
    arguments: impl IntoIterator<Item = OsString>,
    console: &Console,
) -> Result<Option<ArgMatches>> {
    let flags = || unsupported.iter().flat_map(|(flags, remedy)| flags.split(' ').map(move |flag| (flag, remedy)));
    let program = format!("skewer {}", command.get_name());
    let command = command.args(flags().map(|(flag, _)| declare(flag))).no_binary_name(true).bin_name(&program);
    let matches = match command.max_term_width(100).try_get_matches_from(arguments) {
        Ok(matches) => matches,
        Err(help) if !help.use_stderr() => {
            console.print(&help.to_string());
            return Ok(None);
        }
        Err(problem) => {
            let flag = problem.get(ContextKind::InvalidArg).filter(|_| problem.kind() == ErrorKind::UnknownArgument);
            let text = problem.to_string();
            return usage(match flag {
                Some(flag) => format!("{flag} is unknown, ambiguous or not supported; see {program} --help"),
                None => text.trim_start_matches("error: ").trim_end().to_owned(),
            });
        }
    };
    match flags().find(|(flag, _)| matches.contains_id(flag)) {
        Some((flag, remedy)) => usage(format!("{flag} is not supported; {remedy}")),
        None => Ok(Some(matches)),
    }
}

/// The line that harnesses read the tool's version from.
pub(super) fn version_line(tool: &str, version: &str) -> String {
    format!("{tool} {version} (skewer {}, standing in for it)\n", env!("CARGO_PKG_VERSION"))
}

pub(super) fn positive(text: &str) -> Result<u64> {
    text.trim().parse().ok().filter(|number| *number > 0).map_or_else(|| usage("write a whole number above 0"), Ok)
}
