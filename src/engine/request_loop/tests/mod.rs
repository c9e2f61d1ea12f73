//! The loop in virtual time, against simulated servers.
//!
//! | file | its job |
//! |---|---|
//! | `simulation.rs` | stands in for the worker, the network and the servers |
//! | `timing.rs` | latency and fairness when servers pause or are slow |
//! | `requests.rs` | multi-gets, fills, redirects, retries and requests of several steps |
//! | `connections.rs` | partial writes, closed connections, reconnection, and which connection is used |
//! | `outages.rs` | the backlog, disruptions, and each choice of `--on-outage` |
//! | `endings.rs` | each way in which a stage can end |

mod connections;
mod endings;
mod outages;
mod requests;
mod simulation;
mod timing;
