//! Keeps an image in step with changing routes: by patches where it can, by a rebuild where it
//! must.
//!
//! Between calls, a [`Compiler`]'s routes, image and digest agree with each other. A batch of
//! changes that fails leaves all three as they were.

mod attempt;
mod default_route;
#[cfg(test)]
mod tests;

use self::attempt::Attempt;
use super::{Admit, BuildError, Purpose, Rebuild, UpdateError};
use crate::fib::{Change, Fib, MutableFib, Rewrite};
use crate::image::{Digest, Hashes, Image, Touched, bits_for};
use crate::scheme::{Patch, Schemes, Updater, compile, with_room};

/// An image above this percentage of a fresh one is worth a rebuild, if it stays so.
const WASTEFUL_PERCENT: u128 = 110;
/// One above this is rebuilt at once.
const BLOATED_PERCENT: u128 = 300;
/// No growth is worth a rebuild while an image is smaller than this.
const SMALL_IMAGE_BITS: u64 = 8 << 16;
/// Routes that have a lower [`weight`] count as having this one.
const SMALL_WEIGHT: u64 = SMALL_IMAGE_BITS / 8;

/// What the cards must be sent.
#[derive(Debug)]
pub(crate) enum Update {
    /// These patches, in order. There are none if nothing changed.
    Patches(Vec<Patch>),
    /// The whole image, to a spare bank.
    Rebuilt(Rebuild),
}

/// Whether a fresh image gets room for later changes: spare ids, wider pointers and free slots.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Headroom {
    /// The image is exactly the one that [`compile`] gives.
    None,
    /// The image gets the room, unless the routes fit only without it.
    IfItFits,
}

/// Whether an update may compile a fresh image instead of patching the present one.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Rebuilds {
    Allowed,
    Forbidden,
}

/// Why an image is compiled afresh instead of being patched.
#[derive(Debug, thiserror::Error)]
enum RebuildCause {
    #[error("{0} routes changed at once")]
    Flood(usize),
    #[error("a fresh one is much smaller than the patched one")]
    Bloated,
    #[error("the routes have shrunk, and the card is nearly full")]
    Shrunk,
    #[error(transparent)]
    NoPatch(UpdateError),
}

impl RebuildCause {
    fn kind(&self) -> Rebuild {
        match self {
            Self::Flood(_) => Rebuild::Flood,
            Self::Bloated | Self::Shrunk => Rebuild::Waste,
            Self::NoPatch(_) => Rebuild::NoPatch,
        }
    }
}

/// Whether so many of the routes change that compiling afresh is quicker than patching.
pub(crate) fn is_flood(changes: usize, routes: usize) -> bool {
    const MANY_CHANGES: usize = 1 << 14;
    changes > MANY_CHANGES.max(routes / 4)
}

/// The size of the last fresh image, by which the growth of the patched one is judged.
#[derive(Clone, Copy)]
struct Baseline {
    bits: u64,
    /// The [`weight`] of the routes that the image was compiled from.
    weight: u64,
}

impl Baseline {
    fn new(image: &Image, tables: &[MutableFib]) -> Self {
        Self {
            bits: image.bits(),
            weight: weight(tables),
        }
    }
}

/// An image, and the routes that it stands for.
pub(crate) struct Compiler {
    schemes: Schemes,
    tables: Vec<MutableFib>,
    image: Image,
    hashes: Hashes,
    digest: Digest,
    /// Each table's updater, made at its first change. An updater knows only what the words show,
    /// so it can be dropped and made again at any time.
    updaters: Vec<Option<Box<dyn Updater>>>,
    baseline: Baseline,
    is_patched: bool,
    touched: Touched,
}

impl Compiler {
    /// Compiles the first image.
    pub fn new(
        routes: &[Fib],
        schemes: &Schemes,
        headroom: Headroom,
        admit: Admit<'_>,
    ) -> Result<Self, BuildError> {
        let build_and_hash = || {
            let image = match headroom {
                Headroom::None => build(routes, schemes, admit)?,
                Headroom::IfItFits => build(routes, &schemes.clone().with_headroom(), admit)
                    .or_else(|_| build(routes, schemes, admit))?,
            };
            Ok::<_, BuildError>((Hashes::new(&image), image))
        };
        let mut tables = Vec::new();
        let (hashes, image) = rayon::in_place_scope(|scope| {
            scope.spawn(|_| tables.extend(routes.iter().map(MutableFib::new)));
            build_and_hash()
        })?;
        Ok(Self {
            schemes: schemes.clone(),
            updaters: tables.iter().map(|_| None).collect(),
            baseline: Baseline::new(&image, &tables),
            digest: hashes.digest(),
            is_patched: false,
            touched: Touched::default(),
            tables,
            image,
            hashes,
        })
    }

    pub fn image(&self) -> &Image {
        &self.image
    }

    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// The routes that the image stands for.
    pub fn tables(&self) -> &[MutableFib] {
        &self.tables
    }

    /// Whether the image has been patched since it was last compiled afresh.
    pub fn is_patched(&self) -> bool {
        self.is_patched
    }

    /// What the last patch wrote. Of the patches of one update, only the last writes words.
    pub fn touched(&self) -> &Touched {
        &self.touched
    }

    /// Applies all of `changes`, or if it fails, none.
    ///
    /// Each change goes to the first table of its kind. Of several to one prefix, the last counts.
    pub fn apply(
        &mut self,
        changes: &[Change],
        admit: Admit<'_>,
        rebuilds: Rebuilds,
    ) -> Result<Update, UpdateError> {
        let may_rebuild = rebuilds == Rebuilds::Allowed;
        let mut attempt = Attempt::begin(self, changes)?;
        if may_rebuild && attempt.is_flood() {
            let cause = RebuildCause::Flood(attempt.changed_routes());
            return Ok(attempt.rebuild_or_abandon(admit, &cause)?);
        }
        match attempt.patch(admit) {
            Ok(()) if may_rebuild && attempt.is_bloated() => Ok(attempt.rebuild_or_commit(admit)),
            Ok(()) => Ok(Update::Patches(attempt.commit())),
            Err(cause) if may_rebuild => {
                Ok(attempt.rebuild_or_abandon(admit, &RebuildCause::NoPatch(cause))?)
            }
            Err(cause) => {
                attempt.abandon();
                Err(cause)
            }
        }
    }

    /// Gives ids new hops, and writes no word. If the hardware has no room for those, nothing has
    /// changed.
    pub fn rewrite(
        &mut self,
        rewrite: Rewrite<'_>,
        admit: Admit<'_>,
    ) -> Result<Update, UpdateError> {
        let mut attempt = Attempt::begin_rewrite(self, rewrite);
        if let Err(cause) = attempt.patch(admit) {
            attempt.abandon();
            return Err(cause);
        }
        Ok(Update::Patches(attempt.commit()))
    }

    /// Compiles afresh if the routes have shrunk by an eighth, however small the image is.
    pub fn compact(&mut self, admit: Admit<'_>) -> Option<Update> {
        let weight = weight(&self.tables);
        if 8 * weight >= 7 * self.baseline.weight {
            return None;
        }
        // If the rebuild fails, the next waits until the routes have shrunk by another eighth.
        self.baseline.weight = weight;
        self.rebuild(admit, &RebuildCause::Shrunk).ok()
    }

    /// Whether a fresh image would be a tenth smaller.
    pub fn is_wasteful(&self) -> bool {
        self.exceeds_fresh(WASTEFUL_PERCENT)
    }

    /// Compiles afresh, to end the waste. If that does not fit, the present size is accepted, since
    /// trying again and again would only cost time.
    pub fn shed_waste(&mut self, admit: Admit<'_>) -> Option<Update> {
        let rebuilt = self.rebuild(admit, &RebuildCause::Bloated).ok();
        self.baseline = Baseline::new(&self.image, &self.tables);
        if rebuilt.is_none() {
            self.updaters.fill_with(|| None);
        }
        rebuilt
    }

    /// Compiles the present routes afresh. If that fails, nothing has changed.
    fn rebuild(&mut self, admit: Admit<'_>, cause: &RebuildCause) -> Result<Update, BuildError> {
        let routes: Vec<Fib> = self.tables.iter().map(MutableFib::to_fib).collect();
        *self = Self::new(&routes, &self.schemes, Headroom::IfItFits, admit)?;
        tracing::info!("rebuilt the image: {cause}");
        Ok(Update::Rebuilt(cause.kind()))
    }

    /// Whether the image has grown, or its routes have shrunk, so far that it is above this
    /// percentage of a fresh one.
    fn exceeds_fresh(&self, percent: u128) -> bool {
        let bits = self.image.bits();
        let updaters = self.updaters.iter().flatten();
        let wasted: u64 = updaters
            .map(|updater| updater.wasted_bits(&self.image))
            .sum();
        let useful_bits = self.baseline.bits.min(bits - wasted);

        // A fresh image would be smaller in proportion as the routes have shrunk.
        let weight = weight(&self.tables).max(SMALL_WEIGHT);
        let baseline_weight = self.baseline.weight.max(weight);
        let fresh_bits = u128::from(useful_bits) * u128::from(weight) / u128::from(baseline_weight);

        u128::from(bits) * 100 > fresh_bits.max(SMALL_IMAGE_BITS.into()) * percent
    }
}

/// Compiles a fresh image that the hardware has room for.
fn build(routes: &[Fib], schemes: &Schemes, admit: Admit<'_>) -> Result<Image, BuildError> {
    let image = compile(routes, schemes)?;
    admit(&image, Purpose::Install)?;
    Ok(image)
}

/// The number of routes times the bits of their hop ids. The size of a fresh image is roughly in
/// proportion to it.
fn weight(tables: &[MutableFib]) -> u64 {
    let mut weight = 0;
    for table in tables {
        let id_width = bits_for(with_room(table.hops_in_use() as u64 + 1));
        weight += table.len() as u64 * u64::from(id_width);
    }
    weight
}
