//! Reading the JSON that the command prints.

use serde_json::Value;

/// Accessors that fail the test if the value has another type.
pub trait Json {
    fn text(&self) -> &str;
    fn integer(&self) -> u64;
    fn float(&self) -> f64;
    fn items(&self) -> &[Value];

    /// One field of every object in an array.
    #[track_caller]
    fn column(&self, field: &str) -> Vec<&Value> {
        self.items().iter().map(|item| &item[field]).collect()
    }

    /// The object in an array whose `name` field is `name`.
    #[track_caller]
    fn named(&self, name: &str) -> &Value {
        let found = self.items().iter().find(|item| item["name"] == name);
        found.unwrap_or_else(|| panic!("nothing is named {name}"))
    }
}

impl Json for Value {
    #[track_caller]
    fn text(&self) -> &str {
        self.as_str().expect("not a string")
    }

    #[track_caller]
    fn integer(&self) -> u64 {
        self.as_u64().expect("not an unsigned integer")
    }

    #[track_caller]
    fn float(&self) -> f64 {
        self.as_f64().expect("not a number")
    }

    #[track_caller]
    fn items(&self) -> &[Value] {
        self.as_array().expect("not an array")
    }
}
