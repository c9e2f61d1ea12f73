//! Finds the highest load that meets a goal: first the rate, then the number of clients. These are the SoAR and
//! Socialites ratings.
//!
//! A search is a series of steps, each a short measured run at one load.
//!
//! | file | its job |
//! |---|---|
//! | `options.rs` | what to search for, and which combinations are refused |
//! | `climb.rs` | which load to try next, and when to stop. It has no clock or I/O |
//! | `verdict.rs` | whether a step passed, how clearly, and whether the server or the generator failed it |
//! | `driver.rs` | runs the steps against the servers, and keeps the cache ready for each |

mod climb;
mod driver;
mod options;
mod verdict;

pub use driver::search;
pub use options::SearchOptions;
