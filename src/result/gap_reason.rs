//! Why a hit ratio is far from its prediction.

use crate::format::{count, plural};

/// Why a measured hit ratio is likely to be far from the predicted one.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum GapReason {
    OtherClients,
    KeysHeld { measured: u64, predicted: u64 },
    LateFills { in_flight: u64 },
    Reordering { in_flight: u64 },
    FewReads(u64),
    Unknown,
}

impl GapReason {
    pub(super) fn explanation(self) -> String {
        match self {
            Self::OtherClients => {
                "The server's counts differ from skewer's, so other clients are the likely reason.".into()
            }
            Self::KeysHeld { measured, predicted } => format!(
                "The servers hold {} keys where the simulation holds {}, so other keys or client buffers are likely to \
                 take more or less memory than it assumes.",
                count(measured),
                count(predicted)
            ),
            Self::LateFills { in_flight } => format!(
                "Late fills are the likely reason: with about {} requests under way, a key can miss again before it is \
                 stored. The prediction stores it at once.",
                count(in_flight)
            ),
            Self::Reordering { in_flight } => format!(
                "With about {} requests under way, reads are likely to overtake writes. The prediction keeps their order.",
                count(in_flight)
            ),
            Self::FewReads(reads) => {
                format!("With only {}, chance is the likely reason; run for longer.", plural(reads, "read"))
            }
            Self::Unknown => {
                "No reason is evident. A setting that the prediction does not know of may have changed how it evicts."
                    .into()
            }
        }
    }
}
