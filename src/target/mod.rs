//! Addresses, connecting, routing, server statistics and throwaway servers. Knows nothing of distributions.

mod admin;
mod board;
mod builtin;
mod deployment;
mod discover;
mod handshake;
mod ketama;
mod local;
mod routing;
mod socket;
mod spec;
mod statistics;
mod tls;

pub use crate::protocol::Protocol;
pub(crate) use admin::Admin;
pub(crate) use board::Board;
pub(crate) use builtin::ENTRY_OVERHEAD_BYTES;
pub use deployment::{Deployment, Eviction, KeyHash, ReadFrom, TlsOptions};
pub(crate) use discover::Site;
pub(crate) use handshake::{ConnectError, Server};
pub(crate) use routing::{Redirect, Routes, Topology};
pub(crate) use socket::Socket;
pub use spec::{Password, Target, without_passwords};
pub(crate) use statistics::Sample;
