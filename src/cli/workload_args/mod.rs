//! The options that describe a workload, which most commands share.
//!
//! To add one, give `Workload` its field and [`WorkloadArgs`] its flag. The compiler then asks for it in the other files.
//!
//! | file | its job |
//! |---|---|
//! | `flags.rs` | the options |
//! | `apply.rs` | applies them to a workload |
//! | `unused.rs` | says which commands ignore them |

mod apply;
mod flags;
mod unused;

pub(super) use flags::{AS_OTHER_TOOLS, WorkloadArgs};
pub(super) use unused::{WorkloadUse, hide_unused_options};
