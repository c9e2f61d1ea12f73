//! Addresses, connecting, routing, server statistics and throwaway servers. Knows nothing of distributions.
//!
//! A [`Deployment`] is what the user asked for. `LiveDeployment::open` starts or probes its servers, and gives the
//! `Topology` by which workers route each key to a `Server`.
//!
//! | file | its job |
//! |---|---|
//! | `spec.rs` | [`Target`]: parses one server's URL |
//! | `deployment.rs` | [`Deployment`]: all targets, and the options for reaching them |
//! | `check.rs` | refuses a deployment whose options contradict each other, before any server is asked |
//! | `discover.rs` | `LiveDeployment`: starts and probes the servers, and finds out how they are laid out |
//! | `survey.rs` | [`Survey`]: a look at the servers without any load |
//! | `local.rs` | starts and stops throwaway servers |
//! | `builtin/` | the small cache that serves where none is installed |
//! | `server.rs` | `Server`: one server's address, protocol and credentials |
//! | `handshake.rs` | opens a connection to a server, ready for load |
//! | `socket.rs` | one type for TCP, Unix and TLS connections |
//! | `tls/` | certificates, and whether to trust them |
//! | `routing.rs` | `Routes`: which server gets which key |
//! | `ketama.rs` | consistent hashing for a pool |
//! | `topology.rs` | `Topology`: the servers and routes that workers share, and how redirects change them |
//! | `cluster.rs` | reads a Redis Cluster's slots |
//! | `sentinel.rs` | asks Sentinels for the primary, and follows a failover |
//! | `replicas.rs` | finds a standalone primary's replicas, and waits for any replicas to catch up |
//! | `admin.rs` | `Admin`: a connection for everything that is not measured |
//! | `statistics.rs` | `Sample`: parses INFO and `stats` |
//! | `software.rs` | which program a server is |
//! | `slabs.rs` | how a memcached has divided its memory |
//! | `probe/` | measures what a Redis spends its memory on |
//! | `allocator.rs` | how its allocator rounds sizes |
//! | `contents.rs` | lists a server's keys and looks at their values |
//! | `existing_keys.rs` | lists every key that matches a pattern, for `--existing-keys` |
//! | `elements.rs` | looks into hashes, lists and the other types of Redis |
//! | `command_table.rs` | asks a Redis what a command does |
//! | `log_stream.rs` | has a server send a line for each request, for `capture` |
//! | `setup.rs` | sends the commands of `--setup` |
//! | `rendezvous_store.rs` | the Redis through which shards agree when to start |

mod admin;
mod allocator;
mod builtin;
mod check;
mod cluster;
mod command_table;
mod contents;
mod deployment;
mod discover;
mod elements;
mod existing_keys;
mod handshake;
mod ketama;
mod local;
mod log_stream;
mod probe;
mod rendezvous_store;
mod replicas;
mod routing;
mod sentinel;
mod server;
mod setup;
mod slabs;
mod socket;
mod software;
mod spec;
mod statistics;
mod survey;
mod tls;
mod topology;

pub use crate::protocol::Protocol;
pub(crate) use admin::Admin;
pub(crate) use allocator::jemalloc_bytes;
pub(crate) use builtin::ENTRY_OVERHEAD_BYTES;
pub(crate) use contents::Stored;
pub use deployment::{Deployment, Eviction, KeyHash, ReadFrom, TlsOptions};
pub(crate) use discover::LiveDeployment;
pub(crate) use elements::Elements;
pub(crate) use handshake::{ConnectError, ConnectTimes, Readiness};
pub(crate) use log_stream::LogStream;
pub(crate) use probe::{ItemSizes, Populating, Probe, ProbeSite};
pub(crate) use rendezvous_store::RendezvousStore;
pub(crate) use replicas::await_replicas;
pub(crate) use routing::Routes;
pub(crate) use server::Server;
pub(crate) use slabs::Slabs;
pub(crate) use socket::Socket;
pub(crate) use software::{Product, Software};
pub use spec::{Password, Target, without_passwords};
pub(crate) use statistics::{Database, Sample};
pub use survey::{Primary, Survey};
pub(crate) use topology::{Redirect, Topology};
