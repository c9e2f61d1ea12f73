//! A workload as a saved result holds it, for `#[serde(with)]`.
//!
//! A workload file with a field that is not understood is refused, since the field would be ignored. A result
//! from a later version has been run already, so it opens, and keeps such settings as they were saved.

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use serde_json::{Value, json};

use super::{Fields, Hoagie, KeySpace, Phase, Workload};

fn is_understood(name: &str, value: &Value) -> bool {
    Workload::deserialize(json!({ name: value })).is_ok()
}

/// A table, or a list of tables, without the fields that `known` lacks.
fn without_unknown_fields(value: &Value, known: &Value) -> Value {
    match value {
        Value::Array(tables) => tables.iter().map(|table| without_unknown_fields(table, known)).collect(),
        Value::Object(fields) => fields.clone().into_iter().filter(|(name, _)| known.get(name).is_some()).collect(),
        other => other.clone(),
    }
}

fn from_fields(fields: Fields) -> serde_json::Result<Workload> {
    let mut understood = Fields::new();
    let mut unknown = Fields::new();
    for (name, value) in fields {
        if is_understood(&name, &value) {
            understood.insert(name, value);
            continue;
        }
        let known_fields = match name.as_str() {
            "space" => json!(KeySpace::default()),
            "class" => {
                json!(KeySpace { returns: "1=1".parse().ok(), first_mix: "get".parse().ok(), ..KeySpace::default() })
            }
            "phase" => json!(Phase::default()),
            "hoagie" => json!(Hoagie::default()),
            _ => Value::Null,
        };
        let known_part = without_unknown_fields(&value, &known_fields);
        if !known_fields.is_null() && is_understood(&name, &known_part) {
            understood.insert(name.clone(), known_part);
        }
        unknown.insert(name, value);
    }
    Ok(Workload { unknown, ..Workload::deserialize(Value::Object(understood))? })
}

impl Workload {
    /// The fields that decide what is sent, apart from the seed.
    pub(crate) fn to_fields(&self) -> Fields {
        let mut fields = self.all_fields();
        fields.retain(|name, _| !["seed", "description"].contains(&name.as_str()));
        fields
    }

    /// Every setting, those that are not understood included.
    fn all_fields(&self) -> Fields {
        let mut fields = json!(self).as_object().cloned().unwrap_or_default();
        fields.extend(self.unknown.clone());
        fields
    }
}

pub(crate) fn serialize<S: Serializer>(workload: &Workload, output: S) -> Result<S::Ok, S::Error> {
    // Serialising the struct keeps the fields in the order of their declaration, so it is preferred.
    if workload.unknown.is_empty() { workload.serialize(output) } else { workload.all_fields().serialize(output) }
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Workload, D::Error> {
    from_fields(Fields::deserialize(input)?).map_err(serde::de::Error::custom)
}

/// The same for a workload that may be absent.
pub(crate) mod optional {
    use super::{Deserialize, Deserializer, Fields, Serializer, Workload, from_fields};

    pub(crate) fn serialize<S: Serializer>(workload: &Option<Workload>, output: S) -> Result<S::Ok, S::Error> {
        match workload {
            Some(workload) => super::serialize(workload, output),
            None => output.serialize_none(),
        }
    }

    pub(crate) fn deserialize<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Workload>, D::Error> {
        Option::<Fields>::deserialize(input)?.map(from_fields).transpose().map_err(serde::de::Error::custom)
    }
}
