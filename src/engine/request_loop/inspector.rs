//! Looks at values as they stream past: which keys were found, and whether they hold what they must.

use super::multi_get::ReadKey;
use crate::engine::source::Source;
use crate::protocol::{Owner, Values};
use crate::result::Verification;
use crate::workload::{Expected, Request};

/// A value that is being compared with what its key must hold.
struct Check {
    request: Request,
    expected: Expected,
    seen_bytes: usize,
}

/// What a connection remembers between two pieces of a reply.
#[derive(Default)]
pub(super) struct Inspection {
    checking: Option<Check>,
    /// Whether a value came under a name that was not asked for.
    pub saw_foreign_key: bool,
}

pub(super) struct Inspector<'a> {
    pub state: &'a mut Inspection,
    pub keys: &'a mut [ReadKey],
    pub source: &'a Source,
    pub verification: Option<&'a mut Verification>,
    pub name: &'a mut Vec<u8>,
}

impl Inspector<'_> {
    fn count_as_corrupt(&mut self) {
        if let (Some(Check { request, .. }), Some(verification)) = (self.state.checking.take(), &mut self.verification)
        {
            self.source.write_key(&request, self.name);
            verification.corrupt += 1;
            verification.note_corrupt_key(String::from_utf8_lossy(self.name).into_owned());
        }
    }
}

impl Values for Inspector<'_> {
    fn begin(&mut self, owner: Owner<'_>, len: usize) {
        self.state.checking = None;
        let key = match owner {
            Owner::Position(position) => self.keys.get_mut(position as usize),
            Owner::Name(name) => self.keys.iter_mut().filter(|key| !key.is_found).find(|key| {
                self.source.write_key(&key.request, self.name);
                self.name == name
            }),
        };
        let Some(key) = key else {
            self.state.saw_foreign_key = true;
            return;
        };
        key.is_found = true;
        if let Some(verification) = &mut self.verification {
            let expected = self.source.expected(&key.request);
            verification.checked += 1;
            self.state.checking = Some(Check { request: key.request, expected, seen_bytes: 0 });
            if !expected.allows_len(self.source.value(&key.request), len) {
                self.count_as_corrupt();
            }
        }
    }

    fn bytes(&mut self, bytes: &[u8]) {
        let Some(check) = &mut self.state.checking else { return };
        if check.expected.allows(self.source.value(&check.request), check.seen_bytes, bytes) {
            check.seen_bytes += bytes.len();
        } else {
            self.count_as_corrupt();
        }
    }
}
