//! Settings as a map from name to value, and how two such maps differ.

/// Settings by name.
pub(crate) type Fields = serde_json::Map<String, serde_json::Value>;

/// A setting that two workloads do not share.
pub(crate) struct Difference {
    pub name: String,
    values: [String; 2],
}

impl std::fmt::Display for Difference {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Self { name, values: [one, other] } = self;
        if one.len() + other.len() > 120 {
            write!(f, "{name} differs")
        } else {
            write!(f, "{name} {one} against {other}")
        }
    }
}

pub(crate) fn differences(first: &Fields, second: &Fields) -> Vec<Difference> {
    let shown = |value: Option<&serde_json::Value>| {
        value.filter(|value| !value.is_null()).map_or("none".into(), |value| value.to_string().replace('"', ""))
    };
    let names = first.keys().chain(second.keys().filter(|name| !first.contains_key(*name)));
    let all =
        names.map(|name| Difference { name: name.clone(), values: [first, second].map(|own| shown(own.get(name))) });
    all.filter(|difference| difference.values[0] != difference.values[1]).collect()
}
