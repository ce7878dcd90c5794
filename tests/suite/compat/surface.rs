//! What a build offers to the programs that use it, in a form that can be compared.

use std::collections::BTreeSet;

use serde_json::Value;

/// One line for each thing that a program may rely on. A later build may add lines, but lose none.
#[derive(Default)]
pub struct Surface(BTreeSet<String>);

impl Surface {
    pub fn add(&mut self, line: String) {
        self.0.insert(line);
    }

    pub fn has(&self, line: &str) -> bool {
        self.0.contains(line)
    }

    /// Adds every field of a report, and its type. `null` says nothing about a field's type.
    pub fn add_json(&mut self, path: &str, value: &Value) {
        self.add(path.to_owned());
        let kind = match value {
            Value::Null => return,
            Value::Bool(_) => "boolean",
            Value::Number(number) if number.is_f64() => "float",
            Value::Number(_) => "integer",
            Value::String(_) => "string",
            Value::Array(items) => {
                for item in items {
                    self.add_json(&format!("{path}[]"), item);
                }
                "array"
            }
            Value::Object(fields) => {
                for (name, field) in fields {
                    self.add_json(&format!("{path}.{name}"), field);
                }
                "object"
            }
        };
        self.add(format!("{path}: {kind}"));
    }

    /// Adds the name, type and label names of every metric on a page in Prometheus's format.
    pub fn add_metrics(&mut self, daemon: &str, page: &str) {
        for line in page.lines() {
            if let Some(name_and_type) = line.strip_prefix("# TYPE ") {
                self.add(format!("{daemon} metric {name_and_type}"));
            } else if !line.starts_with('#')
                && let Some((name, labels)) = line.split_once('{')
            {
                for label in labels.split("\",") {
                    let (label, _) = label.split_once('=').unwrap();
                    self.add(format!("{daemon} metric {name} by {label}"));
                }
            }
        }
    }

    fn lost_since<'a>(&'a self, released: &'a Self) -> Vec<&'a str> {
        let lost = released.0.difference(&self.0);
        lost.map(String::as_str).collect()
    }

    #[track_caller]
    pub fn assert_keeps(&self, released: &Self) {
        assert!(!released.0.is_empty(), "the release showed nothing");
        let lost = self.lost_since(released);
        assert!(
            lost.is_empty(),
            "only the release has:\n{}",
            lost.join("\n")
        );
    }
}

#[test]
fn a_field_may_be_added_but_neither_dropped_nor_retyped() {
    let of = |text: &str| {
        let mut surface = Surface::default();
        surface.add_json("report", &text.parse().unwrap());
        surface
    };
    let released = of(r#"{"cards": [{"lag": 1, "error": null}]}"#);
    of(r#"{"cards": [{"lag": 2, "error": "", "new": 0}]}"#).assert_keeps(&released);
    assert_eq!(
        of(r#"{"cards": [{"lag": 1.5}]}"#).lost_since(&released),
        ["report.cards[].error", "report.cards[].lag: integer"]
    );
}

#[test]
fn a_metric_keeps_its_type_and_labels() {
    let of = |page: &str| {
        let mut surface = Surface::default();
        surface.add_metrics("card", page);
        surface
    };
    let released = of("# TYPE used gauge\nused{memory=\"a\",unit=\"b\"} 1");
    assert_eq!(
        of("# TYPE used counter\nused{memory=\"c\"} 2").lost_since(&released),
        ["card metric used by unit", "card metric used gauge"]
    );
}
