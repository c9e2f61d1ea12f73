//! The loop in virtual time, against simulated servers.
//!
//! | file | its job |
//! |---|---|
//! | `simulation.rs` | stands in for the worker, the network and the servers |
//! | `timing.rs` | latency and fairness when servers pause or are slow |
//! | `requests.rs` | multi-gets, fills, redirects, retries and requests of several steps |
//! | `connections.rs` | partial writes, closed connections and reconnection |
//! | `endings.rs` | each way in which a stage can end |

mod connections;
mod endings;
mod requests;
mod simulation;
mod timing;
