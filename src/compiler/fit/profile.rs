//! Hardware profiles: what memories a card has, in TOML.

use std::io::Read;
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use crate::feed::decode_text;
use crate::route::quote;

const MAX_BYTES: usize = 1 << 16;
const MAX_POOLS: usize = 32;
const MAX_NAME_BYTES: usize = 64;

/// The memories and slots of one kind of card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Profile {
    text: String,
    name: String,
    /// How many copies of the image the hardware holds.
    pub(super) banks: u64,
    pub(super) spare_percent: u64,
    /// `None` is no limit.
    pub(super) next_hops: Option<u64>,
    pub(super) groups: Option<u64>,
    pub(super) pools: Vec<Pool>,
}

/// Equal blocks, from which memories are built.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Pool {
    pub name: String,
    pub kind: PoolKind,
    /// The bits of a RAM's word, or of a CAM's key.
    pub width: u64,
    pub depth: u64,
    /// `None` for a single device, whose words the memories share out.
    pub count: Option<u64>,
    /// The memories that it is reserved for, if any.
    pub holds: Vec<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum PoolKind {
    Ram,
    Bcam,
    Tcam,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    name: Spanned<String>,
    banks: Option<Spanned<u64>>,
    spare_percent: Option<Spanned<u64>>,
    next_hops: Option<Spanned<u64>>,
    groups: Option<Spanned<u64>>,
    pool: Vec<PoolSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PoolSection {
    name: Spanned<String>,
    kind: PoolKind,
    width: Spanned<u64>,
    depth: Spanned<u64>,
    count: Option<Spanned<u64>>,
    #[serde(default)]
    holds: Vec<Spanned<String>>,
}

/// An offset in the text, and what is wrong there.
type Mistake = (usize, String);

impl Profile {
    /// Reads a file of UTF-8, or of UTF-16 with a byte-order mark. Errors name the file and the
    /// line.
    pub fn read(path: &Path) -> Result<Self, String> {
        let mut bytes = Vec::new();
        std::fs::File::open(path)
            .and_then(|file| {
                decode_text(file)
                    .take(MAX_BYTES as u64 + 1)
                    .read_to_end(&mut bytes)
            })
            .map_err(|error| error.to_string())
            // Only a comment can survive a byte that is not UTF-8.
            .and_then(|_| Self::parse(&String::from_utf8_lossy(&bytes)))
            .map_err(|cause| format!("{}: {cause}", path.display()))
    }

    /// Reads text that may come from anywhere. Errors name the line.
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > MAX_BYTES {
            return Err(format!(
                "the profile is larger than the limit of {MAX_BYTES} bytes"
            ));
        }
        toml::from_str::<File>(text)
            .map_err(|error| {
                (
                    error.span().map_or(0, |span| span.start),
                    error.message().to_owned(),
                )
            })
            .and_then(|file| file.into_profile(text))
            .map_err(|(offset, cause)| {
                let line = text
                    .bytes()
                    .take(offset)
                    .filter(|&byte| byte == b'\n')
                    .count()
                    + 1;
                format!("line {line}: {}", cause.replace(char::is_control, " "))
            })
    }

    /// The TOML that it was read from.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// Made only of ASCII letters, digits, `-`, `_` and `.`.
    pub fn name(&self) -> &str {
        &self.name
    }
}

impl File {
    fn into_profile(self, text: &str) -> Result<Profile, Mistake> {
        let mut pools: Vec<Pool> = Vec::new();
        for section in self.pool {
            let at = section.name.span().start;
            let pool = section.into_pool()?;
            if pools.iter().any(|earlier| earlier.name == pool.name) {
                return Err((at, format!("two pools are named {}", pool.name)));
            } else if pools.len() == MAX_POOLS {
                return Err((at, format!("a profile has at most {MAX_POOLS} pools")));
            }
            pools.push(pool);
        }
        Ok(Profile {
            text: text.to_owned(),
            name: name(self.name)?,
            banks: optional("banks", self.banks, 1..=4)?.unwrap_or(1),
            spare_percent: optional("spare_percent", self.spare_percent, 0..=100)?.unwrap_or(10),
            next_hops: optional("next_hops", self.next_hops, 1..=1 << 32)?,
            groups: optional("groups", self.groups, 0..=1 << 32)?,
            pools,
        })
    }
}

impl PoolSection {
    fn into_pool(self) -> Result<Pool, Mistake> {
        Ok(Pool {
            name: name(self.name)?,
            kind: self.kind,
            width: number("width", self.width, 1..=1 << 16)?,
            depth: number("depth", self.depth, 1..=1 << 40)?,
            count: optional("count", self.count, 1..=1 << 24)?,
            holds: self.holds.into_iter().map(name).collect::<Result<_, _>>()?,
        })
    }
}

fn number(key: &str, given: Spanned<u64>, range: RangeInclusive<u64>) -> Result<u64, Mistake> {
    match *given.get_ref() {
        value if range.contains(&value) => Ok(value),
        value => Err((
            given.span().start,
            format!(
                "{key} is from {} to {}, not {value}",
                range.start(),
                range.end()
            ),
        )),
    }
}

fn optional(
    key: &str,
    given: Option<Spanned<u64>>,
    range: RangeInclusive<u64>,
) -> Result<Option<u64>, Mistake> {
    given.map(|given| number(key, given, range)).transpose()
}

/// Names end up in messages and metric labels, so they are kept plain.
fn name(given: Spanned<String>) -> Result<String, Mistake> {
    let (at, text) = (given.span().start, given.into_inner());
    let is_plain = text
        .bytes()
        .all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
    if is_plain && (1..=MAX_NAME_BYTES).contains(&text.len()) {
        return Ok(text);
    }
    let rule = format!("1 to {MAX_NAME_BYTES} ASCII letters, digits, '-', '_' and '.'");
    Err((
        at,
        format!("{} is not a name, which has {rule}", quote(&text)),
    ))
}
