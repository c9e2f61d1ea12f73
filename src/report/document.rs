//! The saved documents, and reading them back.

use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::Serialize;

use super::Page;
use crate::analysis::{Fit, Prediction};
use crate::error::{Result, require, usage};
use crate::result::{Comparison, Diff, Repeats, RunResult, SCHEMA, Search};
use crate::text::decode;

/// What a command saves with `--json`.
#[derive(Debug, Clone, PartialEq, Serialize, JsonSchema)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Document {
    /// From `run` and `replay`.
    Run(Box<RunResult>),
    /// From `run --repeat`.
    Repeats(Repeats),
    /// From `search`.
    Search(Search),
    /// From `diff`.
    Diff(Diff),
    /// From `compare`.
    Comparison(Comparison),
    /// From `predict`.
    Prediction(Box<Prediction>),
    /// From `fit`.
    Fit(Box<Fit>),
}

/// Which variant of [`Document`] a file holds.
#[derive(Clone, Copy)]
enum DocumentKind {
    Run,
    Repeats,
    Search,
    Diff,
    Comparison,
    Prediction,
    Fit,
}

impl DocumentKind {
    /// The saved format does not name its kind, so each kind is known by a top-level field. The first match counts,
    /// since repeats have `runs` too.
    const BY_FIELD: [(&str, Self); 6] = [
        ("curve", Self::Prediction),
        ("curves", Self::Fit),
        ("steps", Self::Search),
        ("changes", Self::Diff),
        ("estimates", Self::Repeats),
        ("runs", Self::Comparison),
    ];

    fn of(document: &serde_json::Value) -> Self {
        Self::BY_FIELD.into_iter().find(|(field, _)| document.get(field).is_some()).map_or(Self::Run, |(_, kind)| kind)
    }
}

impl Document {
    /// The document as skewer saves it.
    pub fn to_json(&self) -> String {
        serde_json::to_string_pretty(self).expect("all keys are strings") + "\n"
    }

    /// Reads a saved document of this or any earlier format.
    ///
    /// # Errors
    /// If it is not one, is damaged, or comes from a later format.
    pub fn from_json(bytes: &[u8]) -> Result<Self> {
        let text = decode(bytes)?;
        let damaged =
            |why: serde_json::Error| usage!("it is not a whole skewer result: {why}; give a file that --json wrote");
        let value: serde_json::Value = serde_json::from_str(&text).map_err(damaged)?;
        let schema = value["schema"]
            .as_u64()
            .ok_or_else(|| usage!("it has no \"schema\" number; give a file that --json wrote"))?;
        require!(
            schema == u64::from(SCHEMA),
            "it has format {schema}, and this skewer reads format {SCHEMA}; upgrade skewer"
        );
        match DocumentKind::of(&value) {
            DocumentKind::Run => serde_json::from_str(&text).map(Self::Run),
            DocumentKind::Repeats => serde_json::from_str(&text).map(Self::Repeats),
            DocumentKind::Search => serde_json::from_str(&text).map(Self::Search),
            DocumentKind::Diff => serde_json::from_str(&text).map(Self::Diff),
            DocumentKind::Comparison => serde_json::from_str(&text).map(Self::Comparison),
            DocumentKind::Prediction => serde_json::from_str(&text).map(Self::Prediction),
            DocumentKind::Fit => serde_json::from_str(&text).map(Self::Fit),
        }
        .map_err(damaged)
    }

    /// The JSON Schema of all saved documents.
    pub fn json_schema() -> String {
        let schema = SchemaSettings::draft2020_12().for_serialize().into_generator().into_root_schema_for::<Self>();
        serde_json::to_string_pretty(&schema).expect("all keys are strings") + "\n"
    }

    /// The runs that it holds.
    pub fn runs(&self) -> Vec<&RunResult> {
        match self {
            Self::Run(result) => vec![result],
            Self::Repeats(Repeats { runs, .. }) | Self::Comparison(Comparison { runs, .. }) => runs.iter().collect(),
            Self::Search(search) => search.steps.iter().chain(&search.client_steps).collect(),
            Self::Diff(_) | Self::Prediction(_) | Self::Fit(_) => Vec::new(),
        }
    }

    /// What there is to show of it.
    pub fn page(&self) -> Page {
        match self {
            Self::Run(result) => Page::from(&**result),
            Self::Repeats(repeats) => repeats.into(),
            Self::Search(search) => search.into(),
            Self::Diff(diff) => diff.into(),
            Self::Comparison(comparison) => comparison.into(),
            Self::Fit(fit) => Page::from(&**fit),
            Self::Prediction(prediction) => Page::from(&**prediction),
        }
    }
}
