//! A load generator for Redis, Valkey and memcached, with realistic traffic and true numbers.
//!
//! ```
//! use skewer::target::Deployment;
//! use skewer::units::Count;
//! use skewer::{Control, Workload};
//!
//! let mut workload = Workload::default();
//! workload.keys = Count(1000);
//! workload.requests = Some(Count(5000));
//! let deployment = Deployment::new(["local:builtin".parse()?]);
//!
//! let result = skewer::run(&deployment, &workload, &mut Control::default())?;
//! assert_eq!(result.traffic.hit_ratio, Some(1.0));
//! # Ok::<(), skewer::Error>(())
//! ```
//!
//! Each module imports only from those above it:
//!
//! | module | its one job |
//! |---|---|
//! | [`units`] | quantities as people type them |
//! | `error`, `text`, `format` | the error type, and how words and figures are written |
//! | `operation` | what a request can do, as one table |
//! | [`workload`] | what to ask and when: a seeded stream of small requests |
//! | `protocol` | requests to bytes and bytes to replies |
//! | [`result`] | counts, histograms, merging, the saved document |
//! | [`trace`] | the same requests, from and to files |
//! | [`target`] | addresses, connecting, routing, server statistics, throwaway servers |
//! | `engine` | send on time, match replies, count |
//! | [`analysis`] | models, cache simulation, fitting |
//! | `experiment` | whole experiments, such as [`run`] |
//! | [`report`] | views of a result |

pub mod analysis;
mod engine;
mod error;
mod experiment;
mod format;
mod operation;
// Public only for the benchmarks and the fuzzer; not part of the API.
#[doc(hidden)]
pub mod protocol;
pub mod report;
pub mod result;
pub mod target;
mod text;
pub mod trace;
pub mod units;
pub mod workload;

pub use engine::{Control, Event};
pub use error::{Error, Result};
pub use experiment::{
    Capture, CaptureOptions, Rendezvous, RendezvousOptions, ReplayOptions, SearchOptions, Variant, capture, clean,
    compare, list_existing_keys, populate, predict_for, predict_for_installed, repeat, replay, run, search,
};
pub use workload::Workload;
