//! A scheme and its settings, written `NAME[:KEY=VALUE,…]`.

use std::fmt;
use std::str::FromStr;

use super::{Definition, REGISTRY};
use crate::route::{HopTable, KeyKind, quote};

/// One thing that a user can choose about a scheme.
pub(crate) struct Setting {
    pub key: &'static str,
    pub values: Values,
}

pub(crate) enum Values {
    OneOf(&'static [&'static str]),
    Between(u32, u32),
}

/// The width of a next-hop id, which every scheme has. By default, the narrowest that will do.
const HOP: Setting = Setting {
    key: "hop",
    values: Values::Between(1, HopTable::MAX_ID_WIDTH),
};

/// Text that names no scheme, or a setting that its scheme lacks.
#[derive(Debug, Clone, thiserror::Error)]
#[error("{0}")]
pub struct SchemeError(String);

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
}

impl PartialEq for Scheme {
    fn eq(&self, other: &Self) -> bool {
        (self.name(), &self.values, self.has_headroom)
            == (other.name(), &other.values, other.has_headroom)
    }
}

impl Eq for Scheme {}

impl Scheme {
    /// Every scheme with its default settings, each followed by settings that change its layout.
    pub fn variants() -> Vec<Self> {
        let specs = REGISTRY.iter().flat_map(|scheme| {
            let variants = scheme
                .variants
                .iter()
                .map(|settings| format!("{}:{settings}", scheme.name));
            [scheme.name.to_owned()].into_iter().chain(variants)
        });
        specs
            .map(|spec| spec.parse().expect("the registry's variants are valid"))
            .collect()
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

    pub(super) fn plain(definition: &'static Definition) -> Self {
        Self {
            definition,
            values: vec![None; definition.settings.len() + 1],
            has_headroom: false,
        }
    }

    /// The settings that have a value, in the order in which they print.
    pub(crate) fn given(&self) -> impl Iterator<Item = (&'static str, &str)> {
        self.settings()
            .zip(&self.values)
            .filter_map(|(setting, value)| Some((setting.key, value.as_deref()?)))
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.values[self
            .position(key)
            .expect("a scheme asks only for its own settings")]
        .as_deref()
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

    fn with_parsed(self, pair: &str) -> Result<Self, String> {
        let name = self.name();
        let (key, value) = pair
            .split_once('=')
            .ok_or_else(|| format!("{} is not written KEY=VALUE", quote(pair)))?;
        let (key, value) = (key.trim(), value.trim());
        let Some(setting) = self.settings().find(|setting| setting.key == key) else {
            let keys: Vec<&str> = self.settings().map(|setting| setting.key).collect();
            return Err(format!(
                "{name} has no setting {}; it has {}",
                quote(key),
                keys.join(", ")
            ));
        };
        if self.text(key).is_some() {
            return Err(format!("{key} is given twice"));
        }
        match setting.values {
            Values::OneOf(choices) if choices.contains(&value) => Ok(self.with(key, value)),
            Values::OneOf(choices) => Err(format!(
                "{name}'s {key} is one of {}, not {}",
                choices.join(", "),
                quote(value)
            )),
            Values::Between(low, high) => match value.parse::<u32>() {
                Ok(number) if (low..=high).contains(&number) => Ok(self.with(key, number)),
                _ => Err(format!(
                    "{name}'s {key} is a number from {low} to {high}, not {}",
                    quote(value)
                )),
            },
        }
    }
}

impl FromStr for Scheme {
    type Err = SchemeError;

    fn from_str(text: &str) -> Result<Self, SchemeError> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let Some(definition) = REGISTRY.iter().find(|definition| definition.name == name) else {
            let names: Vec<&str> = REGISTRY.iter().map(|definition| definition.name).collect();
            return Err(SchemeError(format!(
                "there is no scheme {}; there are {}",
                quote(name),
                names.join(", ")
            )));
        };
        let scheme = settings
            .split_terminator(',')
            .try_fold(Self::plain(definition), Self::with_parsed)
            .map_err(SchemeError)?;
        (definition.check)(&scheme).map_err(|cause| SchemeError(format!("{scheme}: {cause}")))?;
        Ok(scheme)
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
        assert_eq!(
            "frames:hop=09,cam=32,word=64"
                .parse::<Scheme>()
                .unwrap()
                .to_string(),
            "frames:word=64,cam=32,hop=9"
        );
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
