//! What a server's error reply means. This is the one place that knows the servers' own words.

/// The kind of error with which skewer itself fails a request for a server that it has marked dead.
pub(crate) const SERVER_DOWN: &str = "SERVER_DOWN";

/// The errors that skewer acts on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ServerError {
    OutOfMemory,
    TooLarge,
    ReadOnly,
    NoPermission,
    /// A slot is half moved.
    TryAgain,
    ClusterDown,
    /// It is loading, busy with a script, cut off from its primary or marked dead, which passes.
    Unavailable,
    NeedsPassword,
    /// In reply to a password.
    TakesNoPassword,
    ProtectedMode,
    TooManyConnections,
    NotACluster,
    NotANumber,
    Other,
}

fn mentions_any(message: &[u8], phrases: &[&str]) -> bool {
    phrases.iter().any(|phrase| memchr::memmem::find(message, phrase.as_bytes()).is_some())
}

impl ServerError {
    pub(crate) fn of(message: &[u8]) -> Self {
        let mentions = |phrases: &[&str]| mentions_any(message, phrases);
        match error_kind(message) {
            "OOM" => Self::OutOfMemory,
            "TOO_LARGE" => Self::TooLarge,
            "READONLY" => Self::ReadOnly,
            "NOPERM" => Self::NoPermission,
            "TRYAGAIN" => Self::TryAgain,
            "CLUSTERDOWN" => Self::ClusterDown,
            "BUSY" | "LOADING" | "MASTERDOWN" | SERVER_DOWN => Self::Unavailable,
            "NOAUTH" => Self::NeedsPassword,
            "DENIED" => Self::ProtectedMode,
            _ if mentions(&["unauthenticated"]) => Self::NeedsPassword,
            _ if mentions(&["without any password", "no password is set", "unknown command"]) => Self::TakesNoPassword,
            _ if mentions(&["max number of clients", "Too many open connections"]) => Self::TooManyConnections,
            _ if mentions(&["cluster support disabled"]) => Self::NotACluster,
            _ if mentions(&["not an integer", "non-numeric"]) => Self::NotANumber,
            // A proxy or a script may wrap the server's error in one of its own.
            _ if mentions(&["OOM", "out of memory"]) => Self::OutOfMemory,
            _ if mentions(&["too large"]) => Self::TooLarge,
            _ if mentions(&["READONLY"]) => Self::ReadOnly,
            _ if mentions(&["NOPERM"]) => Self::NoPermission,
            _ => Self::Other,
        }
    }
}

/// Whether these are the words in which memcached's built-in proxy says that it could not get one key.
pub(super) fn is_from_memcached_proxy(message: &[u8]) -> bool {
    mentions_any(message, &["backend", "lua ", "bad response", "limit reached"])
}

/// The name under which a result counts an error reply, such as `OOM` or `WRONGTYPE`.
pub(crate) fn error_kind(message: &[u8]) -> &str {
    let first_word = message.split(|byte| *byte == b' ').next().unwrap_or_default();
    let is_code =
        (1..=24).contains(&first_word.len()) && first_word.iter().all(|c| c.is_ascii_uppercase() || *c == b'_');
    match first_word {
        b"SERVER_ERROR" if mentions_any(message, &["too large"]) => "TOO_LARGE",
        b"SERVER_ERROR" if mentions_any(message, &["out of memory"]) => "OOM",
        _ if is_code => std::str::from_utf8(first_word).unwrap_or("OTHER"),
        _ => "OTHER",
    }
}
