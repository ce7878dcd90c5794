//! Reads and checks the text of a profile.

use std::ops::RangeInclusive;

use indexmap::IndexMap;
use serde::Deserialize;
use toml::Spanned;

use super::{Pool, PoolKind, Profile, Rule};
use crate::compiler::fit::engines::Engine;
use crate::route::{KeyKind, quote};
use crate::scheme::{Scheme, is_role};

pub(super) const MAX_BYTES: usize = 1 << 16;
const MAX_POOLS: usize = 32;
const MAX_NAME_BYTES: usize = 64;

const BANKS: RangeInclusive<u64> = 1..=4;
const SPARE_PERCENT: RangeInclusive<u64> = 0..=100;
const NEXT_HOPS: RangeInclusive<u64> = 1..=1 << 32;
const GROUPS: RangeInclusive<u64> = 0..=1 << 32;
const POOL_WIDTH: RangeInclusive<u64> = 1..=1 << 16;
const POOL_DEPTH: RangeInclusive<u64> = 1..=1 << 40;
const ENGINE_DEPTH: RangeInclusive<u64> = 0..=1 << 30;
const READS: RangeInclusive<u64> = 1..=1 << 20;
const POOL_COUNT: RangeInclusive<u64> = 1..=1 << 24;

const DEFAULT_BANKS: u64 = 1;
pub(in crate::compiler::fit) const DEFAULT_SPARE_PERCENT: u64 = 10;

/// Who has written a profile.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Origin {
    User,
    /// It may know roles that we do not, and must not make us compile what it likes.
    Card,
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
    #[error("a profile needs a [[pool]] or an [[engine]]")]
    Empty,
    #[error("no scheme has a memory {name}; give a role, such as dram or ipv4.dram")]
    UnknownRole { name: String },
    #[error("key is ipv4, ipv6, mpls or ethernet, not {}", quote(text))]
    UnknownKey { text: String },
    #[error("two engines have {0} keys")]
    DuplicateEngine(KeyKind),
    #[error("{scheme} cannot hold {kind} keys")]
    Unsupported { scheme: String, kind: KeyKind },
    #[error("{} is not the name of a scheme alone", quote(text))]
    NotASchemeName { text: String },
    /// The message of a scheme's parser or compiler.
    #[error("{0}")]
    Scheme(String),
}

/// A [`LineError`] whose place is known only as an offset in the text.
struct Mistake {
    offset: usize,
    cause: LineError,
}

impl Mistake {
    fn at<T>(value: &Spanned<T>, cause: LineError) -> Self {
        let offset = value.span().start;
        Self { offset, cause }
    }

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
    max_reads: Option<Spanned<u64>>,
    #[serde(default)]
    schemes: Vec<Spanned<String>>,
    #[serde(default)]
    pool: Vec<PoolSection>,
    #[serde(default)]
    engine: Vec<EngineSection>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct EngineSection {
    key: Spanned<String>,
    scheme: Spanned<String>,
    depth: IndexMap<Spanned<String>, Spanned<u64>>,
    max_reads: Option<Spanned<u64>>,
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

pub(super) fn parse(text: &str, origin: Origin) -> Result<Profile, ProfileError> {
    if text.len() > MAX_BYTES {
        return Err(ProfileError::TooLarge);
    }
    parse_document(text, origin).map_err(|mistake| mistake.locate(text))
}

fn parse_document(text: &str, origin: Origin) -> Result<Profile, Mistake> {
    let document: Document = toml::from_str(text)?;
    if origin == Origin::User {
        for name in document.pool.iter().flat_map(|pool| &pool.holds) {
            check_role(name)?;
        }
    }
    let pools = parse_pools(document.pool)?;
    let engines = parse_engines(document.engine, origin)?;
    if pools.is_empty() && engines.is_empty() {
        return Err(Mistake::at(&document.name, LineError::Empty));
    }
    let schemes = document.schemes.iter().map(scheme_name);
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
        engines,
        schemes: schemes.collect::<Result<_, _>>()?,
        max_reads: reads(document.max_reads)?,
        max_reads_if_named: None,
        rule: Rule::Present,
    })
}

/// A memory that `range` tables share may also go by its own name, such as `pool0`.
fn check_role(given: &Spanned<String>) -> Result<(), Mistake> {
    let name = name(given.clone())?;
    let role = name.rsplit('.').next().unwrap_or_default();
    if is_role(role) || role.trim_end_matches(|c: char| c.is_ascii_digit()) == "pool" {
        return Ok(());
    }
    Err(Mistake::at(given, LineError::UnknownRole { name }))
}

fn scheme(given: &Spanned<String>) -> Result<Scheme, Mistake> {
    let parsed = given.get_ref().parse::<Scheme>();
    parsed.map_err(|cause| Mistake::at(given, LineError::Scheme(cause.to_string())))
}

fn scheme_name(given: &Spanned<String>) -> Result<String, Mistake> {
    let text = given.get_ref().clone();
    if scheme(given)?.name() != text {
        return Err(Mistake::at(given, LineError::NotASchemeName { text }));
    }
    Ok(text)
}

fn reads(given: Option<Spanned<u64>>) -> Result<Option<u32>, Mistake> {
    Ok(optional("max_reads", given, READS)?.map(|reads| reads as u32))
}

fn parse_engines(sections: Vec<EngineSection>, origin: Origin) -> Result<Vec<Engine>, Mistake> {
    let mut engines: Vec<Engine> = Vec::new();
    for section in sections {
        let refuse = |cause| Mistake::at(&section.key, cause);
        let text = section.key.get_ref().clone();
        let Some(kind) = KeyKind::ALL.into_iter().find(|kind| kind.name() == text) else {
            return Err(refuse(LineError::UnknownKey { text }));
        };
        if engines.iter().any(|earlier| earlier.kind == kind) {
            return Err(refuse(LineError::DuplicateEngine(kind)));
        }
        let scheme = scheme(&section.scheme)?;
        if !scheme.supports(kind) {
            let scheme = scheme.to_string();
            return Err(refuse(LineError::Unsupported { scheme, kind }));
        }
        let mut depths = Vec::new();
        for (role, depth) in section.depth {
            depths.push((name(role)?, number("depth", depth, ENGINE_DEPTH)? as usize));
        }
        let engine = Engine {
            kind,
            scheme: scheme.in_hardware(depths.into()),
            max_reads: reads(section.max_reads)?,
        };
        if origin == Origin::User
            && let Err(cause) = engine.empty_image()
        {
            return Err(Mistake::at(
                &section.scheme,
                LineError::Scheme(cause.to_string()),
            ));
        }
        engines.push(engine);
    }
    Ok(engines)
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
