//! A scheme and its settings, written `NAME[:KEY=VALUE,…]`.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::{Definition, REGISTRY};
use crate::route::{HopTable, KeyKind, quote};

/// One thing that a user can choose about a scheme.
pub(super) struct Setting {
    key: &'static str,
    values: Values,
}

enum Values {
    OneOf(&'static [&'static str]),
    Between(u32, u32),
}

impl Setting {
    /// A setting that takes one of these words.
    pub const fn one_of(key: &'static str, choices: &'static [&'static str]) -> Self {
        Self {
            key,
            values: Values::OneOf(choices),
        }
    }

    /// A setting that takes a number from `low` to `high`, both included.
    pub const fn between(key: &'static str, low: u32, high: u32) -> Self {
        Self {
            key,
            values: Values::Between(low, high),
        }
    }
}

/// The width of a next-hop id, which every scheme has. By default, the narrowest that will do.
const HOP: Setting = Setting::between("hop", 1, HopTable::MAX_ID_WIDTH);

/// Text that names no scheme, or a setting that its scheme lacks.
#[derive(Debug, Clone, thiserror::Error)]
#[error(transparent)]
pub struct SchemeError(Mistake);

#[derive(Debug, Clone, thiserror::Error)]
enum Mistake {
    #[error("there is no scheme {}; there are {}", quote(name), known.join(", "))]
    UnknownScheme {
        name: String,
        known: Vec<&'static str>,
    },
    #[error("{} is not written KEY=VALUE", quote(text))]
    NotAPair { text: String },
    #[error("{scheme} has no setting {}; it has {}", quote(key), known.join(", "))]
    UnknownSetting {
        scheme: &'static str,
        key: String,
        known: Vec<&'static str>,
    },
    #[error("{key} is given twice")]
    Repeated { key: &'static str },
    #[error("{scheme}'s {key} is one of {}, not {}", choices.join(", "), quote(value))]
    NotAChoice {
        scheme: &'static str,
        key: &'static str,
        choices: &'static [&'static str],
        value: String,
    },
    #[error(
        "{scheme}'s {key} is a number from {low} to {high}, not {}",
        quote(value)
    )]
    OutOfRange {
        scheme: &'static str,
        key: &'static str,
        low: u32,
        high: u32,
        value: String,
    },
    #[error("{scheme}: {conflict}")]
    Conflict { scheme: Scheme, conflict: Conflict },
}

/// Settings that are each within their range, but that the scheme cannot use.
#[derive(Debug, Clone, thiserror::Error)]
pub(super) enum Conflict {
    #[error("width goes with layout=skip")]
    WidthWithoutSkip,
    #[error("the tuned layout's pointers have a fixed width")]
    FixedPointer,
    #[error("the binary search needs a power of two of columns")]
    ColumnCount,
}

/// A lookup scheme with its settings, such as `frames:cam=32`.
///
/// Settings that are left out get a default, or are sized from the table.
#[derive(Clone)]
pub struct Scheme {
    pub(super) definition: &'static Definition,
    /// A value for each of [`Scheme::settings`], where one was given.
    values: Vec<Option<String>>,
    /// Whether what is sized from the table gets room to grow.
    pub(super) has_headroom: bool,
    /// The words that fixed hardware has for each role.
    pub(super) depths: Option<Arc<[(String, usize)]>>,
}

impl PartialEq for Scheme {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
            && self.values == other.values
            && self.has_headroom == other.has_headroom
            && self.depths == other.depths
    }
}

impl Eq for Scheme {}

impl Scheme {
    /// Every scheme with its default settings, each followed by settings that change its layout.
    pub fn variants() -> Vec<Self> {
        let mut variants = Vec::new();
        for definition in REGISTRY {
            variants.push(Self::plain(definition));
            for settings in definition.variants {
                let spec = format!("{}:{settings}", definition.name);
                variants.push(spec.parse().expect("the registry's variants are valid"));
            }
        }
        variants
    }

    /// Every scheme with its default settings.
    pub fn defaults() -> Vec<Self> {
        REGISTRY
            .iter()
            .map(|definition| Self::plain(definition))
            .collect()
    }

    /// The scheme's name, without settings.
    pub fn name(&self) -> &'static str {
        self.definition.name
    }

    /// Whether it can hold a table of this kind.
    pub fn supports(&self, kind: KeyKind) -> bool {
        (self.definition.supports)(self, kind)
    }

    /// A scheme with no setting given.
    pub(super) fn plain(definition: &'static Definition) -> Self {
        Self {
            definition,
            values: vec![None; definition.settings.len() + 1],
            has_headroom: false,
            depths: None,
        }
    }

    /// The settings that have a value, in the order in which they print.
    pub(crate) fn given(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.settings()
            .zip(&self.values)
            .filter_map(|(setting, value)| Some((setting.key, value.as_deref()?)))
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        let position = self
            .position(key)
            .expect("a scheme asks only for its own settings");
        self.values[position].as_deref()
    }

    pub(super) fn number(&self, key: &str) -> Option<u32> {
        self.text(key)?.parse().ok()
    }

    /// Records the value that a compiler settled on.
    pub(super) fn with(mut self, key: &str, value: impl ToString) -> Self {
        let position = self
            .position(key)
            .expect("a scheme sets only its own settings");
        self.values[position] = Some(value.to_string());
        self
    }

    fn settings(&self) -> impl Iterator<Item = &'static Setting> + use<> {
        self.definition.settings.iter().chain([&HOP])
    }

    fn position(&self, key: &str) -> Option<usize> {
        self.settings().position(|setting| setting.key == key)
    }

    /// Adds one setting, written `KEY=VALUE`.
    fn with_parsed(self, pair: &str) -> Result<Self, Mistake> {
        let scheme = self.name();
        let Some((key, value)) = pair.split_once('=') else {
            return Err(Mistake::NotAPair { text: pair.into() });
        };
        let key = key.trim();
        let value = value.trim();
        let Some(setting) = self.settings().find(|setting| setting.key == key) else {
            let known = self.settings().map(|setting| setting.key).collect();
            return Err(Mistake::UnknownSetting {
                scheme,
                key: key.into(),
                known,
            });
        };
        let key = setting.key;
        if self.text(key).is_some() {
            return Err(Mistake::Repeated { key });
        }
        match setting.values {
            Values::OneOf(choices) if choices.contains(&value) => Ok(self.with(key, value)),
            Values::OneOf(choices) => Err(Mistake::NotAChoice {
                scheme,
                key,
                choices,
                value: value.into(),
            }),
            Values::Between(low, high) => match value.parse::<u32>() {
                Ok(number) if (low..=high).contains(&number) => Ok(self.with(key, number)),
                _ => Err(Mistake::OutOfRange {
                    scheme,
                    key,
                    low,
                    high,
                    value: value.into(),
                }),
            },
        }
    }
}

impl FromStr for Scheme {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let Some(definition) = REGISTRY.iter().find(|definition| definition.name == name) else {
            let known = REGISTRY.iter().map(|definition| definition.name).collect();
            return Err(SchemeError(Mistake::UnknownScheme {
                name: name.into(),
                known,
            }));
        };
        let mut scheme = Self::plain(definition);
        for pair in settings.split_terminator(',') {
            scheme = scheme.with_parsed(pair).map_err(SchemeError)?;
        }
        match (definition.check)(&scheme) {
            Ok(()) => Ok(scheme),
            Err(conflict) => Err(SchemeError(Mistake::Conflict { scheme, conflict })),
        }
    }
}

impl fmt::Display for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let pairs: Vec<String> = self
            .given()
            .map(|(key, value)| format!("{key}={value}"))
            .collect();
        if pairs.is_empty() {
            f.pad(self.name())
        } else {
            f.pad(&format!("{}:{}", self.name(), pairs.join(",")))
        }
    }
}

impl fmt::Debug for Scheme {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn settings_print_in_one_order() {
        let scheme: Scheme = "frames:hop=09,cam=32,word=64".parse().unwrap();
        assert_eq!(scheme.to_string(), "frames:word=64,cam=32,hop=9");
    }

    #[test]
    fn mistakes_list_the_choices() {
        let error = |text: &str| text.parse::<Scheme>().unwrap_err().to_string();
        assert!(error("trie").contains("nha"));
        assert!(error("frames:cams=1").contains("word, pointer, cam"));
        assert!(error("frames:cam=65").contains("0 to 64"));
        assert!(error("frames:cam=1,cam=2").contains("twice"));
        assert!(error("frames:cam").contains("KEY=VALUE"));
    }
}
