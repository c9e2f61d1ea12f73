//! This process's own command line, made safe to print or save.

use skewer::target::{Target, without_passwords};

fn arguments() -> impl Iterator<Item = String> {
    std::env::args_os().skip(1).map(|argument| argument.to_string_lossy().into_owned())
}

/// This command line without its passwords, and with the seed that was used.
pub(super) fn reproducing_command(seed: Option<u64>) -> String {
    let is_target = |word: &str| word.contains("://") || word.parse::<Target>().is_ok();
    let redact = |word: String| match word.split_once('=').filter(|(flag, _)| flag.starts_with("--")) {
        Some((flag, value)) if is_target(value) => format!("{flag}={}", without_passwords(value)),
        None if is_target(&word) => without_passwords(&word),
        _ => word,
    };
    let mut words: Vec<String> = arguments().map(redact).collect();
    if let Some(seed) = seed.filter(|_| !words.iter().any(|word| word == "--seed" || word.starts_with("--seed="))) {
        words.extend(["--seed".into(), seed.to_string()]);
    }
    format!("skewer {}", shlex::try_join(words.iter().map(String::as_str)).unwrap_or_default())
}

/// Removes the passwords of this command line from `message`. A mistyped command line can put a target in the place
/// of any value, and so into any message.
pub(super) fn redact_passwords(message: &str) -> String {
    let values = arguments().map(|argument| match argument.split_once('=') {
        Some((flag, value)) if flag.starts_with("--") => value.to_owned(),
        _ => argument,
    });
    values.fold(message.to_owned(), |message, value| message.replace(&value, &without_passwords(&value)))
}

/// A flag and its value, in one word if the value could be taken for a flag.
pub(super) fn option_words(flag: &str, value: &str) -> Vec<String> {
    if value.starts_with('-') { vec![format!("--{flag}={value}")] } else { vec![format!("--{flag}"), value.into()] }
}
