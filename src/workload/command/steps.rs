//! Turns commands into the steps of a request, and checks their transactions.

use super::facts::{KnownCommands, facts_of};
use super::placeholders::Numbering;
use super::{arguments, catalog};
use crate::error::{Result, require, usage};
use crate::operation::{Finding, Piece, Place, Step, StepCommand, Template, When};

/// Step numbers fit a byte, with room for those that skewer adds.
const MOST_STEPS: usize = 80;

/// Commands after which a connection no longer gives one reply for each request.
const UNANSWERABLE: &str =
    "monitor psubscribe psync punsubscribe quit replconf ssubscribe subscribe sunsubscribe sync unsubscribe";
/// Those after which it answers differently, or acts for someone else.
const STATEFUL: &str = "asking client hello readonly readwrite reset select";

/// The words of a command. `what` is what an error calls it.
pub(super) fn words_of(template: &str, what: &str, is_unchecked: bool) -> Result<Vec<Vec<u8>>> {
    let words = arguments::split(template).filter(|words| !words.is_empty());
    let words = words.ok_or_else(|| usage!("{what} is empty or has an unclosed quote"))?;
    let verb = String::from_utf8_lossy(&words[0]).to_lowercase();
    let is_among = |verbs: &str| verbs.split(' ').any(|known| known == verb);
    let has_word = |wanted: &str| words.iter().any(|word| word.eq_ignore_ascii_case(wanted.as_bytes()));
    // A result would save the password of an AUTH.
    let is_never_sent = is_among(UNANSWERABLE)
        || (is_among("auth hello") && has_word("auth"))
        || (verb == "client" && has_word("reply"));
    require!(
        !is_never_sent && (is_unchecked || !is_among(STATEFUL)),
        "'{verb}' changes the state of a connection, so it cannot be sent; remove it from {what}"
    );
    Ok(words)
}

/// Where the steps so far have left the connection.
#[derive(Default)]
struct State {
    /// How many commands the open transaction has.
    queued: Option<usize>,
    is_watching: bool,
    /// Whether a read has been sent whose reply the next write would depend on.
    has_read: bool,
}

impl State {
    /// The place of the next step, and when it is sent.
    fn take(&mut self, verb: &str, template: &Template, what: &str) -> Result<(Place, When)> {
        let place = match (verb, self.queued) {
            ("multi" | "watch", Some(_)) => {
                return Err(usage!("{what} has {} within a transaction; put EXEC before it", template.verb()));
            }
            ("exec", Some(0)) => return Err(usage!("{what} has an empty transaction; put a command before EXEC")),
            ("exec", Some(_)) => Place::Commit,
            ("discard", Some(_)) => Place::Discard,
            ("exec" | "discard", None) => {
                return Err(usage!("{what} has {} without MULTI; add that as a step before it", template.verb()));
            }
            (_, Some(_)) => Place::Queued,
            ("multi", None) => Place::Begin,
            ("watch", None) => Place::Watch,
            (_, None) => Place::Outside,
        };
        // An application decides what to write from what it has read, and a WATCH guards the time between the two.
        let writes = place == Place::Begin || (place == Place::Outside && template.changed_keys().next().is_some());
        let waits = writes && std::mem::take(&mut self.has_read);
        self.has_read |= place == Place::Watch || (place == Place::Outside && template.facts.is_read_only);
        self.queued = match place {
            Place::Begin => Some(0),
            Place::Queued => self.queued.map(|queued| queued + 1),
            _ => None,
        };
        let ends_watch =
            matches!(place, Place::Commit | Place::Discard) || (verb == "unwatch" && place == Place::Outside);
        self.is_watching = place == Place::Watch || (self.is_watching && !ends_watch);
        Ok((place, if waits { When::AfterReply } else { When::AtOnce }))
    }
}

/// The steps of one request, and the numbering of their placeholders. `what` is what an error calls them.
pub(super) fn steps_of(
    templates: &[&str],
    what: &str,
    is_unchecked: bool,
    known: &KnownCommands,
) -> Result<(Vec<Step>, Numbering)> {
    require!(templates.len() <= MOST_STEPS, "{what} has over {MOST_STEPS} steps; divide it");
    let mut numbering = Numbering::default();
    let mut state = State::default();
    let mut steps = Vec::new();
    for template in templates {
        let words = words_of(template, what, is_unchecked)?;
        let verb = String::from_utf8_lossy(&words[0]).to_lowercase();
        let arguments = words.iter().map(|word| numbering.argument(word).map_err(|why| usage!("in {what}: {why}")));
        let arguments = arguments.collect::<Result<Vec<_>>>()?;
        let facts = facts_of(&arguments, known);
        let miss = catalog::miss_of(&verb, &facts).filter(|_| arguments[0].is_fixed());
        let template = Template::new(arguments, facts);
        // On its own, any other command is sent as it is.
        let is_alone = templates.len() == 1 && (verb != "multi" || is_unchecked);
        let (place, when) =
            if is_alone { (Place::Outside, When::AtOnce) } else { state.take(&verb, &template, what)? };
        let finding = match template.holds(|piece| matches!(piece, Piece::Cursor)) {
            true => Finding::Cursor,
            false => miss.map_or(Finding::Nothing, Finding::KeyUnless),
        };
        steps.push(Step { command: StepCommand::Template(template), when, place, finding });
    }
    require!(
        state.queued.is_none(),
        "MULTI changes the state of a connection, and {what} has no EXEC after it; give the steps one name, as in \
         --command t=MULTI --command 't=INCR {{key}}' --command t=EXEC"
    );
    require!(!state.is_watching, "{what} has WATCH without an end; add MULTI, a command and EXEC as further steps");
    Ok((steps, numbering))
}
