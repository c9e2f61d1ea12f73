//! `--setup`: commands that are sent once, as they are.

use super::facts::built_in_facts;
use super::steps::words_of;
use crate::error::{Result, require};

pub(crate) struct SetupCommand {
    pub words: Vec<Vec<u8>>,
    /// Its first key, if it is known to have one.
    pub key: Option<Vec<u8>>,
    /// Whether it loads a script, which a primary does not pass on to its replicas.
    pub loads_script: bool,
}

/// Whether the words hold a password, which a result would save with the command.
fn holds_password(words: &[String]) -> bool {
    let has_word = |wanted: &[&str]| words.iter().any(|word| wanted.contains(&word.as_str()));
    match words[0].as_str() {
        "acl" => words.iter().any(|word| word.starts_with(['>', '<'])),
        "config" => has_word(&["set"]) && words.iter().any(|word| word.ends_with("pass") || word.ends_with("auth")),
        "migrate" => has_word(&["auth", "auth2"]),
        _ => false,
    }
}

pub(crate) fn setup_command(template: &str) -> Result<SetupCommand> {
    let words = words_of(template, "--setup", false)?;
    let lower_case: Vec<String> = words.iter().map(|word| String::from_utf8_lossy(word).to_lowercase()).collect();
    require!(
        !holds_password(&lower_case),
        "a result would save the password in --setup; send that command with redis-cli"
    );
    require!(
        !["multi", "exec", "watch"].contains(&lower_case[0].as_str()),
        "--setup sends single commands; remove MULTI, EXEC and WATCH"
    );
    let key = built_in_facts(&words).and_then(|facts| Some(words[*facts.keys.first()?].clone()));
    require!(
        key.as_ref().is_none_or(|key| memchr::memmem::find(key, b"{key}").is_none()),
        "--setup is sent once, so it has no {{key}}; for a command on each key, use --populate-with"
    );
    Ok(SetupCommand { loads_script: lower_case.starts_with(&["script".into(), "load".into()]), key, words })
}
