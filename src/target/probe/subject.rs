//! What is measured: items of some sizes, on one server.

use crate::target::{Sample, Server};

/// The sizes of one key of a workload or a trace.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ItemSizes {
    pub key_len: u32,
    pub value_len: u32,
    /// Servers store numbers more tightly.
    pub is_number: bool,
}

impl ItemSizes {
    pub(crate) fn bytes(&self) -> u32 {
        self.key_len.saturating_add(self.value_len)
    }
}

/// Where one server's keys may be written.
pub(crate) struct ProbeSite {
    pub server: Server,
    pub sample: Sample,
    /// Hash tags that lead to it, if it is a node of a cluster.
    pub tags: Vec<Vec<u8>>,
    pub slots: u32,
}
