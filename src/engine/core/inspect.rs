//! Looks at values as they stream past: which keys were found, and whether they hold what they must.

use super::job::GroupKey;
use crate::engine::feed::Feed;
use crate::protocol::{Owner, Values};
use crate::result::Verification;
use crate::workload::{Request, Value};

/// What a connection remembers between two pieces of a reply.
#[derive(Default)]
pub(super) struct Inspection {
    /// The key whose value is being checked, that value, and how much of it has been seen.
    checking: Option<(Request, Value, usize)>,
    /// Whether a value came under a name that was not asked for.
    pub saw_foreign_key: bool,
}

pub(super) struct Inspector<'a> {
    pub state: &'a mut Inspection,
    pub keys: &'a mut [GroupKey],
    pub feed: &'a Feed,
    pub verification: Option<&'a mut Verification>,
    pub name: &'a mut Vec<u8>,
}

impl Inspector<'_> {
    fn condemn(&mut self) {
        if let (Some((request, ..)), Some(verification)) = (self.state.checking.take(), &mut self.verification) {
            self.feed.write_key(&request, self.name);
            verification.corrupt += 1;
            verification.name(String::from_utf8_lossy(self.name).into_owned());
        }
    }
}

impl Values for Inspector<'_> {
    fn begin(&mut self, owner: Owner<'_>, len: usize) {
        self.state.checking = None;
        let key = match owner {
            Owner::Position(position) => self.keys.get_mut(position as usize),
            Owner::Name(name) => self.keys.iter_mut().filter(|key| !key.is_found).find(|key| {
                self.feed.write_key(&key.request, self.name);
                self.name == name
            }),
        };
        let Some(key) = key else {
            self.state.saw_foreign_key = true;
            return;
        };
        key.is_found = true;
        if let Some(verification) = &mut self.verification {
            let value = self.feed.value(&key.request);
            verification.checked += 1;
            self.state.checking = Some((key.request, value, 0));
            if len != value.len as usize {
                self.condemn();
            }
        }
    }

    fn bytes(&mut self, bytes: &[u8]) {
        match &mut self.state.checking {
            Some((_, value, seen)) if value.holds(*seen, bytes) => *seen += bytes.len(),
            _ => self.condemn(),
        }
    }
}
