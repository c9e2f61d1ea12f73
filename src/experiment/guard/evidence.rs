//! Tells whether the user's commands wrote a key, by whether they explain each of its elements.

use crate::operation::{Argument, DataType, Effect, Piece, Template};
use crate::target::Elements;
use crate::workload::recognize::is_self_evident;
use crate::workload::{DataSet, Draws, Plan, Request};

/// Where no text follows a placeholder, it is taken to be no longer than this.
const LONGEST_UNDELIMITED_BYTES: usize = 300;
/// A shorter value that equals the key's own could do so by chance.
const SHORTEST_PROOF_BYTES: usize = 4;

/// From weakest to strongest.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Evidence {
    /// No command could have written it.
    Foreign,
    /// It is a number, or a random value too short to be told from anyone else's.
    Possible,
    /// It is what a command says: its text, a key's name, the number that populating gave it.
    Fits,
    /// It holds a value that only skewer makes.
    Proof,
}

/// The evidence of several parts together.
fn joined(parts: impl IntoIterator<Item = Evidence>) -> Evidence {
    parts.into_iter().fold(Evidence::Fits, |all, part| match (all, part) {
        (Evidence::Foreign, _) | (_, Evidence::Foreign) => Evidence::Foreign,
        (Evidence::Proof, _) | (_, Evidence::Proof) => Evidence::Proof,
        _ => all.min(part),
    })
}

fn fits_if(holds: bool) -> Evidence {
    if holds { Evidence::Fits } else { Evidence::Foreign }
}

fn possible_if(holds: bool) -> Evidence {
    if holds { Evidence::Possible } else { Evidence::Foreign }
}

fn number_in<T: std::str::FromStr>(text: &[u8]) -> Option<T> {
    std::str::from_utf8(text).ok()?.parse().ok()
}

/// The commands that write one name.
pub(super) struct Explainer<'a> {
    plan: &'a Plan,
    data: &'a DataSet,
    request: &'a Request,
    key: Vec<u8>,
    /// Whether the name is this one key's, so that `{value}` is the key's own.
    is_own_name: bool,
    templates: Vec<&'a Template>,
    allows_any_number: bool,
}

impl<'a> Explainer<'a> {
    pub(super) fn new(plan: &'a Plan, all: &'a [Template], request: &'a Request, name: &Argument) -> Self {
        let is_name = |key: &Argument| key.typed == name.typed || (key.is_any_key() && name.is_any_key());
        let templates: Vec<&Template> = all.iter().filter(|template| template.changed_keys().any(is_name)).collect();
        let space = &plan.spaces[usize::from(request.space)];
        let is_counted = templates.iter().any(|template| template.facts.may_count)
            || (name.is_key() && !templates.is_empty() && plan.has_effect(Effect::Increment));
        // A number proves nothing, so it passes only for keys that commands alone write, and that the user has named.
        let is_replaced_by_set = name.is_key() && space.populate_with.is_empty() && plan.workload.populate;
        Self {
            plan,
            data: &space.data,
            request,
            key: plan.key_name(request),
            is_own_name: name.follows_from_key(),
            allows_any_number: is_counted && !is_replaced_by_set && !space.has_existing_keys,
            templates,
        }
    }

    pub(super) fn weigh(&self, Elements { data_type, sample }: &Elements) -> Evidence {
        let makes_type = |template: &&Template| template.facts.data_type.is_none_or(|own| own == *data_type);
        if !self.templates.iter().filter(|template| !template.facts.created.is_empty()).any(makes_type) {
            return Evidence::Foreign;
        }
        match data_type {
            DataType::Hash | DataType::Stream => {
                joined(sample.as_chunks().0.iter().map(|[field, value]| self.weigh_field(field, value)))
            }
            DataType::String => {
                joined(sample.iter().map(|value| self.weigh_element(value).max(self.weigh_count(value))))
            }
            _ => joined(sample.iter().map(|member| self.weigh_element(member))),
        }
    }

    /// Each argument that is neither a verb nor a key, with the one after it.
    fn arguments(&self) -> impl Iterator<Item = (&Argument, Option<&Argument>)> {
        self.templates.iter().flat_map(|template| {
            let places = (1..template.arguments.len()).filter(|place| !template.facts.keys.contains(place));
            places.map(|place| (&template.arguments[place], template.arguments.get(place + 1)))
        })
    }

    fn weigh_count(&self, value: &[u8]) -> Evidence {
        possible_if(self.allows_any_number && number_in::<f64>(value).is_some_and(f64::is_finite))
    }

    fn weigh_element(&self, element: &[u8]) -> Evidence {
        self.arguments()
            .map(|(argument, _)| self.weigh_argument(argument, element))
            .fold(Evidence::Foreign, Evidence::max)
    }

    /// A command has a field's value right after its name.
    fn weigh_field(&self, field: &[u8], value: &[u8]) -> Evidence {
        let weigh_pair = |(name, next): (&Argument, Option<&Argument>)| {
            let of_field = self.weigh_argument(name, field);
            let next = next.filter(|_| of_field != Evidence::Foreign);
            let of_value = next.map_or(Evidence::Foreign, |next| self.weigh_argument(next, value));
            joined([of_field, of_value.max(self.weigh_count(value))])
        };
        self.arguments().map(weigh_pair).fold(Evidence::Foreign, Evidence::max)
    }

    /// An argument's own text around a number or a short value leaves no doubt.
    fn weigh_argument(&self, argument: &Argument, text: &[u8]) -> Evidence {
        let text_len = |piece: &Piece| if let Piece::Text(own) = piece { own.len() } else { 0 };
        let has_text = argument.pieces.iter().map(text_len).sum::<usize>() >= SHORTEST_PROOF_BYTES;
        match self.weigh_pieces(&argument.pieces, text) {
            Evidence::Possible if has_text => Evidence::Fits,
            evidence => evidence,
        }
    }

    /// The best way to read `text` as these pieces.
    fn weigh_pieces(&self, pieces: &[Piece], text: &[u8]) -> Evidence {
        let Some((first, rest)) = pieces.split_first() else { return fits_if(text.is_empty()) };
        let ends: Vec<usize> = match (first, rest.first()) {
            (Piece::Text(own), _) => vec![own.len().min(text.len())],
            (_, None) => vec![text.len()],
            (_, Some(Piece::Text(next))) => memchr::memmem::find_iter(text, next).collect(),
            (_, Some(_)) => (0..=text.len().min(LONGEST_UNDELIMITED_BYTES)).collect(),
        };
        let weigh_split = |end: usize| match self.weigh_piece(first, &text[..end]) {
            Evidence::Foreign => Evidence::Foreign,
            own => joined([own, self.weigh_pieces(rest, &text[end..])]),
        };
        // The first reading that holds will do. Trying all could take very long.
        ends.into_iter().map(weigh_split).find(|evidence| *evidence != Evidence::Foreign).unwrap_or(Evidence::Foreign)
    }

    fn weigh_piece(&self, piece: &Piece, text: &[u8]) -> Evidence {
        match piece {
            Piece::Text(own) => fits_if(own == text),
            Piece::Key if self.is_own_name => fits_if(self.key == text),
            Piece::Key | Piece::NewKey { .. } => fits_if(self.data.could_name(text)),
            Piece::KeyId | Piece::Counter { .. } | Piece::Int { .. } if self.is_as_populated(piece, text) => {
                Evidence::Fits
            }
            Piece::KeyId if self.is_own_name => Evidence::Foreign,
            Piece::KeyId => fits_if(number_in(text).is_some_and(|number| self.has_key_number(number))),
            // Those of populating and the warm-up are far larger than anyone else's.
            Piece::Counter { .. } if text.len() == 16 && text[1..].starts_with(b"00") => {
                fits_if(number_in::<u64>(text).is_some())
            }
            Piece::Counter { .. } => possible_if(number_in::<u64>(text).is_some()),
            Piece::Int { min, max, .. } => {
                possible_if(number_in(text).is_some_and(|number| (*min..=*max).contains(&number)))
            }
            Piece::Cursor | Piece::NodeTag => Evidence::Foreign,
            Piece::Pick { words, .. } => fits_if(words.iter().any(|word| word == text)),
            Piece::Value | Piece::NewValue { .. } if is_self_evident(text) => Evidence::Proof,
            Piece::Value | Piece::NewValue { .. } if self.is_as_populated(piece, text) => {
                if text.len() >= SHORTEST_PROOF_BYTES { Evidence::Proof } else { Evidence::Fits }
            }
            Piece::Value if self.is_own_name => Evidence::Foreign,
            Piece::Value | Piece::NewValue { .. } if self.data.is_line_of_file(text) => Evidence::Fits,
            Piece::NewValue { size: Some(size), .. } if text.len() < size.smallest as usize => Evidence::Foreign,
            Piece::Value | Piece::NewValue { size: None, .. }
                if text.len() < self.data.smallest_value_len() as usize =>
            {
                Evidence::Foreign
            }
            Piece::Value if self.data.could_have_made(text, false) => Evidence::Possible,
            Piece::NewValue { .. } if self.data.could_have_made(text, true) => Evidence::Possible,
            Piece::Value | Piece::NewValue { .. } => Evidence::Foreign,
        }
    }

    fn has_key_number(&self, number: u64) -> bool {
        (self.data.key_number(0)..self.data.key_number(self.plan.keys_of(self.request.space))).contains(&number)
    }

    fn is_as_populated(&self, piece: &Piece, text: &[u8]) -> bool {
        let argument = Argument { typed: Vec::new(), pieces: vec![piece.clone()] };
        let draws = Draws::of_item(self.plan, self.request, &self.key);
        draws.len_of(&argument) == text.len() && draws.rendered(&argument) == text
    }
}
