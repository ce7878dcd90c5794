//! The name of one of a server's tables, under which a card holds its image.

use std::borrow::Borrow;
use std::fmt;
use std::str::FromStr;
use std::sync::{Arc, LazyLock};

use super::{KeyKind, quote};

/// The most tables of a server, and of a card.
pub(crate) const MAX_NAMED_TABLES: usize = 4096;

const MAX_BYTES: usize = 64;
const DEFAULT: &str = "default";

/// Names become directories, metric labels and messages, so they are kept plain.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct TableName(Arc<str>);

#[derive(Debug, Clone, thiserror::Error)]
pub(crate) enum TableNameError {
    #[error(
        "{} cannot name a table: a name has up to {MAX_BYTES} ASCII letters, digits, '-', '_', '.' and ':', and starts with a letter or a digit",
        quote(.0)
    )]
    Malformed(String),
    #[error("{0} cannot name a table, since it names a kind of key")]
    Reserved(KeyKind),
}

impl TableName {
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_default(&self) -> bool {
        self.as_str() == DEFAULT
    }

    /// Reads a field of a message, which is empty if it names no table.
    pub fn if_given(text: &str) -> Result<Option<Self>, TableNameError> {
        (!text.is_empty()).then(|| text.parse()).transpose()
    }

    /// The same, where no name means the default table.
    pub fn from_wire(text: &str) -> Result<Self, TableNameError> {
        Ok(Self::if_given(text)?.unwrap_or_default())
    }

    pub fn to_wire(&self) -> String {
        if self.is_default() {
            String::new()
        } else {
            self.as_str().into()
        }
    }
}

/// The table of a server that is given no others.
impl Default for TableName {
    fn default() -> Self {
        static NAME: LazyLock<Arc<str>> = LazyLock::new(|| DEFAULT.into());
        Self(Arc::clone(&NAME))
    }
}

impl FromStr for TableName {
    type Err = TableNameError;

    fn from_str(text: &str) -> Result<Self, TableNameError> {
        if let Some(kind) = KeyKind::ALL.into_iter().find(|kind| kind.name() == text) {
            return Err(TableNameError::Reserved(kind));
        }
        let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.:".contains(&byte);
        let starts_well = text.starts_with(|first: char| first.is_ascii_alphanumeric());
        if starts_well && text.len() <= MAX_BYTES && text.bytes().all(is_plain) {
            Ok(Self(text.into()))
        } else {
            Err(TableNameError::Malformed(text.into()))
        }
    }
}

impl Borrow<str> for TableName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl fmt::Display for TableName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// What one family of the table `name` is called in an image that has several VRFs, such as
/// `vrf-65000-7-ipv4`. An image's names have neither dots nor colons.
pub(crate) fn family_name(name: &str, kind: KeyKind) -> String {
    format!("{}-{}", name.replace(['.', ':'], "-"), kind.name())
}

/// The first few of some names, for a message that says which there are.
pub(crate) fn list_names(names: impl IntoIterator<Item: fmt::Display>) -> String {
    const SHOWN: usize = 12;
    let mut names = names.into_iter();
    let shown = names.by_ref().take(SHOWN).map(|name| name.to_string());
    let list = shown.collect::<Vec<_>>().join(", ");
    match names.count() {
        0 if list.is_empty() => "none".into(),
        0 => list,
        more => format!("{list} and {more} more"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_leave_its_directory_or_pose_as_a_family() {
        for text in [
            "",
            ".",
            "..",
            "a/b",
            "-a",
            "a b",
            "é",
            "ipv4",
            &"a".repeat(65),
        ] {
            assert!(text.parse::<TableName>().is_err(), "{text}");
        }
        for text in ["red", "65000:7", "client-2001:db8::1"] {
            assert_eq!(text.parse::<TableName>().unwrap().to_wire(), text);
        }
    }
}
