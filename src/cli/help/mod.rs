//! The help of each command, beyond the texts that stand at its options.
//!
//! | file | its job |
//! |---|---|
//! | `defaults.rs` | adds each command's defaults, which it takes from the code that uses them |
//! | `short.rs` | `-h`: the main options, on one screen |

mod defaults;
mod short;

pub(super) use defaults::with_defaults;
pub(super) use short::shortened;
