//! Incidents as far as the intervals tell them, for a view of a run that has no result yet.

use super::chart::Shade;
use super::trouble::{Addresses, Trouble};
use crate::result::Interval;

/// Beyond this, the oldest are forgotten.
const MOST_SPELLS: usize = 100;

/// Neighbouring intervals in which a server was in an incident.
struct Spell {
    server: usize,
    trouble: Trouble,
    start_s: f64,
    end_s: f64,
    is_over: bool,
}

#[derive(Default)]
pub(super) struct LiveIncidents(Vec<Spell>);

impl LiveIncidents {
    pub(super) fn add(&mut self, interval: &Interval) {
        for (server, part) in interval.servers.iter().enumerate() {
            let open = self.0.iter_mut().rfind(|spell| spell.server == server && !spell.is_over);
            match (open, Trouble::of(part).filter(|_| part.incident_s > 0.0)) {
                (Some(spell), Some(trouble)) => {
                    spell.trouble = spell.trouble.max(trouble);
                    spell.end_s = interval.start_s + part.incident_s;
                }
                (Some(spell), None) => spell.is_over = true,
                (None, Some(trouble)) => {
                    let end_s = interval.end_s();
                    // A stall counts as an incident only once it has lasted a while, but the wait shows all of it.
                    let wait_us = part.oldest_wait_us.filter(|_| trouble == Trouble::Stalled);
                    let start_s = (end_s - part.incident_s.max(wait_us.unwrap_or(0.0) / 1e6)).max(0.0);
                    self.0.push(Spell { server, trouble, start_s, end_s, is_over: false });
                }
                (None, None) => {}
            }
        }
        self.0.drain(..self.0.len().saturating_sub(MOST_SPELLS));
    }

    pub(super) fn shades(&self) -> Vec<Shade> {
        self.0.iter().map(|spell| Shade { from: spell.start_s, to: Some(spell.end_s), ..Shade::default() }).collect()
    }

    /// The latest that is over, since its effects may last.
    pub(super) fn describe_past(&self, addresses: &Addresses) -> Option<String> {
        let mut past = self.0.iter().filter(|spell| spell.is_over);
        let Spell { server, trouble, start_s, .. } = past.next_back()?;
        let more = match past.count() {
            0 => String::new(),
            more => format!(", and {more} before"),
        };
        let trouble = trouble.to_string().to_lowercase();
        Some(format!("{} was {trouble} at about {start_s:.1}s{more}", addresses.name(*server)))
    }
}
