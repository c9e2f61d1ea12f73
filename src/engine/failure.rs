//! Why a stage ended early.

use std::fmt;

use crate::protocol::{Malformed, ServerError};
use crate::units::Span;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Failure {
    /// A sweep got an error reply.
    ErrorReply {
        address: String,
        error: ServerError,
        example: String,
    },
    /// A sweep lost requests to a timeout.
    StoppedAnswering {
        address: String,
    },
    /// A sweep lost requests with their connection.
    ClosedConnection {
        address: String,
    },
    /// A counted stage would wait for this server for ever.
    NotBackInTime {
        address: String,
        timeout: Span,
    },
    /// The server is still out of reach after the stage.
    Gone {
        address: String,
    },
    MalformedReply {
        address: String,
        malformed: Malformed,
    },
    /// A new connection cannot be had, such as after a change of password or for lack of ports. The text has its remedy.
    CannotConnect(String),
    /// Going on would push out keys that skewer did not write. The text has its remedy.
    OthersKeysAtRisk(String),
}

/// Each has a cause, and then a remedy.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const TRY_AGAIN: &str = "check the server, and try again";
        match self {
            Self::ErrorReply { address, error, example } => {
                let remedy = match error {
                    ServerError::OutOfMemory => "add memory or an eviction policy, or lower --keys",
                    ServerError::TooLarge => "lower --value-size, or raise memcached's -I",
                    ServerError::ReadOnly => "name the primary, or use --no-populate",
                    ServerError::NoPermission => "use a user that may write these keys, or --no-populate",
                    _ => TRY_AGAIN,
                };
                write!(f, "{address} answered \"{example}\"; {remedy}")
            }
            Self::StoppedAnswering { address } => write!(f, "{address} stopped answering; {TRY_AGAIN}"),
            Self::ClosedConnection { address } => write!(f, "{address} closed a connection; {TRY_AGAIN}"),
            Self::NotBackInTime { address, timeout } => {
                write!(
                    f,
                    "a connection to {address} never came back within {timeout}; check the server, or raise --timeout"
                )
            }
            Self::Gone { address } => write!(f, "{address} went away and never came back; check the server"),
            Self::MalformedReply { address, malformed } => {
                write!(f, "{address} sent {malformed}; check the protocol, and any proxy on the way")
            }
            Self::CannotConnect(message) | Self::OthersKeysAtRisk(message) => f.write_str(message),
        }
    }
}
