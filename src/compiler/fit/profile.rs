//! Hardware profiles: what memories a card has, in TOML.

use std::fs::File;
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::path::Path;

use serde::Deserialize;
use toml::Spanned;

use super::FileError;
use crate::feed::decode_text;
use crate::route::quote;

const MAX_BYTES: usize = 1 << 16;
const MAX_POOLS: usize = 32;
const MAX_NAME_BYTES: usize = 64;

const BANKS: RangeInclusive<u64> = 1..=4;
const SPARE_PERCENT: RangeInclusive<u64> = 0..=100;
const NEXT_HOPS: RangeInclusive<u64> = 1..=1 << 32;
const GROUPS: RangeInclusive<u64> = 0..=1 << 32;
const POOL_WIDTH: RangeInclusive<u64> = 1..=1 << 16;
const POOL_DEPTH: RangeInclusive<u64> = 1..=1 << 40;
const POOL_COUNT: RangeInclusive<u64> = 1..=1 << 24;

const DEFAULT_BANKS: u64 = 1;
const DEFAULT_SPARE_PERCENT: u64 = 10;

/// The memories and slots of one kind of card.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Profile {
    text: String,
    name: String,
    /// How many copies of the image the hardware holds.
    pub(super) banks: u64,
    /// How much room a fresh image must leave for patches.
    pub(super) spare_percent: u64,
    /// The slots for single next hops, if they are limited.
    pub(super) next_hops: Option<u64>,
    /// The slots for ECMP groups, if they are limited.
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
    /// The words of one block.
    pub depth: u64,
    /// How many blocks there are. `None` is a single device, whose words the memories share out.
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

/// Text that is not a profile.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum ProfileError {
    #[error("the profile is larger than the limit of {MAX_BYTES} bytes")]
    TooLarge,
    #[error("line {line}: {cause}")]
    Line { line: usize, cause: LineError },
}

/// What is wrong with one line of a profile.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum LineError {
    /// The TOML parser's message, which may quote the text.
    #[error("{}", .0.replace(char::is_control, " "))]
    Toml(String),
    #[error("two pools are named {name}")]
    DuplicatePool { name: String },
    #[error("a profile has at most {MAX_POOLS} pools")]
    TooManyPools,
    #[error("{key} is from {} to {}, not {value}", range.start(), range.end())]
    OutOfRange {
        key: &'static str,
        range: RangeInclusive<u64>,
        value: u64,
    },
    #[error(
        "{} is not a name, which has 1 to {MAX_NAME_BYTES} ASCII letters, digits, '-', '_' and '.'",
        quote(text)
    )]
    Name { text: String },
}

/// A [`LineError`] whose place is known only as an offset in the text.
struct Mistake {
    offset: usize,
    cause: LineError,
}

impl Mistake {
    fn locate(self, text: &str) -> ProfileError {
        let before = text.bytes().take(self.offset);
        ProfileError::Line {
            line: 1 + before.filter(|&byte| byte == b'\n').count(),
            cause: self.cause,
        }
    }
}

impl From<toml::de::Error> for Mistake {
    fn from(error: toml::de::Error) -> Self {
        Self {
            offset: error.span().map_or(0, |span| span.start),
            cause: LineError::Toml(error.message().to_owned()),
        }
    }
}

/// A profile as it is written, before its values are checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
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

impl Profile {
    /// Reads a file of UTF-8, or of UTF-16 with a byte-order mark.
    pub fn read(path: &Path) -> Result<Self, FileError<ProfileError>> {
        let text = read_text(path).map_err(|cause| FileError::unreadable(path, cause))?;
        Self::parse(&text).map_err(|cause| FileError::invalid(path, cause))
    }

    /// Reads text that need not be trusted, such as a card's description of itself.
    pub fn parse(text: &str) -> Result<Self, ProfileError> {
        if text.len() > MAX_BYTES {
            return Err(ProfileError::TooLarge);
        }
        parse_document(text).map_err(|mistake| mistake.locate(text))
    }

    /// The TOML that it was read from.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The profile's name, made only of ASCII letters, digits, `-`, `_` and `.`.
    pub fn name(&self) -> &str {
        &self.name
    }
}

/// Reads a file up to just past the limit, which is enough for the parser to refuse it.
fn read_text(path: &Path) -> io::Result<String> {
    let mut input = decode_text(File::open(path)?).take(MAX_BYTES as u64 + 1);
    let mut bytes = Vec::new();
    input.read_to_end(&mut bytes)?;
    // Outside a comment, the parser refuses what stands in for a byte that is not UTF-8.
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

fn parse_document(text: &str) -> Result<Profile, Mistake> {
    let document: Document = toml::from_str(text)?;
    let pools = parse_pools(document.pool)?;
    let name = name(document.name)?;
    let banks = optional("banks", document.banks, BANKS)?;
    let spare_percent = optional("spare_percent", document.spare_percent, SPARE_PERCENT)?;
    Ok(Profile {
        text: text.to_owned(),
        name,
        banks: banks.unwrap_or(DEFAULT_BANKS),
        spare_percent: spare_percent.unwrap_or(DEFAULT_SPARE_PERCENT),
        next_hops: optional("next_hops", document.next_hops, NEXT_HOPS)?,
        groups: optional("groups", document.groups, GROUPS)?,
        pools,
    })
}

fn parse_pools(sections: Vec<PoolSection>) -> Result<Vec<Pool>, Mistake> {
    let mut pools: Vec<Pool> = Vec::new();
    for section in sections {
        let offset = section.name.span().start;
        let pool = parse_pool(section)?;
        if pools.iter().any(|earlier| earlier.name == pool.name) {
            let cause = LineError::DuplicatePool { name: pool.name };
            return Err(Mistake { offset, cause });
        }
        if pools.len() == MAX_POOLS {
            let cause = LineError::TooManyPools;
            return Err(Mistake { offset, cause });
        }
        pools.push(pool);
    }
    Ok(pools)
}

fn parse_pool(section: PoolSection) -> Result<Pool, Mistake> {
    let holds = section.holds.into_iter().map(name);
    Ok(Pool {
        name: name(section.name)?,
        kind: section.kind,
        width: number("width", section.width, POOL_WIDTH)?,
        depth: number("depth", section.depth, POOL_DEPTH)?,
        count: optional("count", section.count, POOL_COUNT)?,
        holds: holds.collect::<Result<_, _>>()?,
    })
}

fn number(
    key: &'static str,
    given: Spanned<u64>,
    range: RangeInclusive<u64>,
) -> Result<u64, Mistake> {
    let value = *given.get_ref();
    if !range.contains(&value) {
        return Err(Mistake {
            offset: given.span().start,
            cause: LineError::OutOfRange { key, range, value },
        });
    }
    Ok(value)
}

fn optional(
    key: &'static str,
    given: Option<Spanned<u64>>,
    range: RangeInclusive<u64>,
) -> Result<Option<u64>, Mistake> {
    given.map(|given| number(key, given, range)).transpose()
}

/// Names end up in messages and metric labels, so they are kept plain.
fn name(given: Spanned<String>) -> Result<String, Mistake> {
    let offset = given.span().start;
    let text = given.into_inner();
    let is_plain = |byte: u8| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte);
    if !text.bytes().all(is_plain) || !(1..=MAX_NAME_BYTES).contains(&text.len()) {
        let cause = LineError::Name { text };
        return Err(Mistake { offset, cause });
    }
    Ok(text)
}
