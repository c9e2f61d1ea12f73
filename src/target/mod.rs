//! Addresses, connecting, routing, server statistics and throwaway servers. Knows nothing of distributions.

mod admin;
mod builtin;
mod cluster;
mod contents;
mod deployment;
mod discover;
mod handshake;
mod ketama;
mod local;
mod rendezvous_store;
mod routing;
mod slabs;
mod socket;
mod software;
mod spec;
mod statistics;
mod tls;

pub use crate::protocol::Protocol;
pub(crate) use admin::Admin;
pub(crate) use builtin::ENTRY_OVERHEAD_BYTES;
pub(crate) use cluster::await_replicas;
pub(crate) use contents::Stored;
pub use deployment::{Deployment, Eviction, KeyHash, ReadFrom, TlsOptions};
pub(crate) use discover::LiveDeployment;
pub(crate) use handshake::{ConnectError, Server};
pub(crate) use rendezvous_store::RendezvousStore;
pub(crate) use routing::{Redirect, Routes, Topology};
pub(crate) use slabs::Slabs;
pub(crate) use socket::Socket;
pub(crate) use software::{Product, Software};
pub use spec::{Password, Target, without_passwords};
pub(crate) use statistics::{Database, Sample};
