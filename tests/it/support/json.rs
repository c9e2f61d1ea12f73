//! skewer's documents, read as a script would, and what must hold of every one.

use std::path::Path;
use std::sync::LazyLock;

use serde_json::Value;

static SCHEMA: LazyLock<(boon::Schemas, boon::SchemaIndex)> = LazyLock::new(|| {
    let mut schemas = boon::Schemas::new();
    let index = boon::Compiler::new()
        .compile(concat!(env!("CARGO_MANIFEST_DIR"), "/docs/result.schema.json"), &mut schemas)
        .unwrap();
    (schemas, index)
});

/// The codes in the table under "Warnings" in docs/results.md.
pub static WARNING_CODES: LazyLock<Vec<&str>> = LazyLock::new(|| {
    let (_, section) = include_str!("../../../docs/results.md").split_once("\n## Warnings\n").unwrap();
    let rows = section.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    let codes: Vec<&str> = rows.flat_map(|row| row.split('`').skip(1).step_by(2)).collect();
    assert!(!codes.is_empty(), "docs/results.md has no table of warning codes");
    codes
});

#[track_caller]
fn assert_documented(code: &str) {
    assert!(WARNING_CODES.contains(&code), "docs/results.md does not list the warning {code}");
}

/// The codes of a document's own warnings, and of those of the runs within it.
fn warning_codes_in(value: &Value) -> Vec<&str> {
    match value {
        Value::Array(items) => items.iter().flat_map(warning_codes_in).collect(),
        Value::Object(fields) => {
            let own = fields.get("warnings").and_then(Value::as_array).into_iter().flatten();
            own.map(|warning| warning["code"].as_str().unwrap())
                .chain(fields.values().flat_map(warning_codes_in))
                .collect()
        }
        _ => Vec::new(),
    }
}

/// JSON read by dotted paths, and not through skewer's own types. A missing figure never passes for 0.
#[derive(Debug, Clone, PartialEq)]
pub struct Json(pub Value);

impl Json {
    pub fn read(path: &Path) -> Self {
        Self(serde_json::from_slice(&std::fs::read(path).unwrap()).unwrap())
    }

    /// The saved result of a run, checked for what must hold of every result.
    #[track_caller]
    pub fn read_result(path: &Path) -> Self {
        let result = Self::read(path);
        result.check_against_docs();
        result.check_accounts();
        result
    }

    #[track_caller]
    pub fn at(&self, path: &str) -> &Value {
        let Some(value) = self.0.pointer(&pointer(path)) else { panic!("no field {path}") };
        value
    }

    /// Replaces a field that is there.
    #[track_caller]
    pub fn set(&mut self, path: &str, value: impl Into<Value>) {
        let Some(field) = self.0.pointer_mut(&pointer(path)) else { panic!("no field {path}") };
        *field = value.into();
    }

    #[track_caller]
    pub fn count(&self, path: &str) -> u64 {
        let Some(count) = self.at(path).as_u64() else { panic!("{path} is {}", self.at(path)) };
        count
    }

    #[track_caller]
    pub fn number(&self, path: &str) -> f64 {
        let Some(number) = self.at(path).as_f64() else { panic!("{path} is {}", self.at(path)) };
        number
    }

    #[track_caller]
    pub fn text(&self, path: &str) -> &str {
        let Some(text) = self.at(path).as_str() else { panic!("{path} is {}", self.at(path)) };
        text
    }

    /// A list, which may be empty. Prefer `list_of` for a loop, which would check nothing then.
    #[track_caller]
    pub fn list(&self, path: &str) -> Vec<Json> {
        let Some(items) = self.at(path).as_array() else { panic!("{path} is {}", self.at(path)) };
        items.iter().cloned().map(Json).collect()
    }

    /// A list of just this length.
    #[track_caller]
    pub fn list_of(&self, length: usize, path: &str) -> Vec<Json> {
        let items = self.list(path);
        assert_eq!(items.len(), length, "the length of {path}");
        items
    }

    /// The sum of a count that every item of a list has. The list must not be empty.
    #[track_caller]
    pub fn sum(&self, list: &str, path: &str) -> u64 {
        let items = self.list(list);
        assert!(!items.is_empty(), "{list} is empty");
        items.iter().map(|item| item.count(path)).sum()
    }

    /// The message of the warning with this code. The code must be a real one, or a slip would pass for no warning.
    #[track_caller]
    pub fn warning(&self, code: &str) -> Option<String> {
        assert_documented(code);
        let found = self.list("warnings").into_iter().find(|warning| warning.at("code") == code);
        found.map(|warning| warning.text("message").to_owned())
    }

    #[track_caller]
    pub fn warns(&self, code: &str) -> bool {
        self.warning(code).is_some()
    }

    /// The codes of the warnings that views show.
    pub fn root_warnings(&self) -> Vec<String> {
        let roots = self.list("warnings").into_iter().filter(|warning| warning.at("cause").is_null());
        roots.map(|warning| warning.text("code").into()).collect()
    }

    /// Every document must follow the published schema, and have only the published warnings.
    #[track_caller]
    pub(super) fn check_against_docs(&self) {
        SCHEMA.0.validate(&self.0, SCHEMA.1).unwrap_or_else(|why| panic!("{why:#}"));
        warning_codes_in(&self.0).into_iter().for_each(assert_documented);
    }

    #[track_caller]
    pub fn check_accounts(&self) {
        let outcomes = ["ok", "errors", "timeouts", "lost", "unsent"].map(|outcome| format!("requests.{outcome}"));
        assert_eq!(outcomes.iter().map(|path| self.count(path)).sum::<u64>(), self.count("requests.scheduled"));
        let intervals = self.list("intervals");
        for path in outcomes.iter().map(String::as_str).chain(["hits", "misses", "latency_us.count"]) {
            let in_intervals: u64 = intervals.iter().map(|interval| interval.count(path)).sum();
            assert_eq!(in_intervals, self.count(path), "the intervals' {path}");
        }
        assert_eq!(self.count("latency_us.count"), self.count("requests.scheduled") - self.count("requests.errors"));
    }
}

fn pointer(path: &str) -> String {
    format!("/{}", path.replace('.', "/"))
}
