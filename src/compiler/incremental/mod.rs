//! Keeps an image in step with changing routes: by patches where it can, by a rebuild where it
//! must.

mod attempt;
#[cfg(test)]
pub(crate) mod tests;

use attempt::Attempt;

use crate::fib::{Change, Fib, MutableFib};
use crate::image::patch::Patch;
use crate::image::{Digest, Hashes, Image, bits_for};
use crate::scheme::{Schemes, Updater, with_room};

/// Patches may leave an image this much larger than a fresh one, in percent, before it is rebuilt.
const MAX_GROWTH_PERCENT: u64 = 110;
/// Below this, no growth is worth a rebuild.
const SMALL_IMAGE_BITS: u64 = 8 << 16;
/// More changes than this, and than a quarter of the routes, are quicker to compile afresh.
const MANY_CHANGES: usize = 1 << 14;

/// What the cards must be sent.
#[derive(Debug)]
pub(crate) enum Update {
    /// In order. There are none if nothing changed.
    Patches(Vec<Patch>),
    /// The whole image, to a spare bank.
    Rebuilt,
}

/// Says why an image may not be used, such as that it does not fit. It is told whether it is a
/// fresh one.
pub(crate) type Admit<'a> = &'a dyn Fn(&Image, bool) -> Result<(), String>;

pub(crate) struct Compiler {
    schemes: Schemes,
    tables: Vec<MutableFib>,
    image: Image,
    hashes: Hashes,
    digest: Digest,
    /// For each table, once it has been changed. They know only what the words show.
    updaters: Vec<Option<Box<dyn Updater>>>,
    /// The bits of the last fresh compile, and its [`weight`].
    fresh: (u64, u64),
    is_patched: bool,
}

impl Compiler {
    /// Without headroom, it starts with just the image that [`compile`](crate::compile) gives.
    pub fn new(
        routes: &[Fib],
        schemes: &Schemes,
        has_headroom: bool,
        admit: Admit<'_>,
    ) -> Result<Self, String> {
        let build = |schemes: &Schemes| {
            let image = crate::compile(routes, schemes).map_err(|error| error.to_string())?;
            admit(&image, true).map(|()| image)
        };
        // A table that fits only without room to grow is better than none.
        let roomy = has_headroom
            .then(|| build(&schemes.clone().with_headroom()).ok())
            .flatten();
        let image = roomy.map_or_else(|| build(schemes), Ok)?;
        let (hashes, tables): (Hashes, Vec<MutableFib>) = rayon::join(
            || Hashes::new(&image),
            || routes.iter().map(MutableFib::new).collect(),
        );
        Ok(Self {
            schemes: schemes.clone(),
            updaters: tables.iter().map(|_| None).collect(),
            fresh: (image.bits(), weight(&tables)),
            digest: hashes.digest(),
            is_patched: false,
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

    /// Applies all of `changes`, or if it fails, none. Each goes to the first table of its kind,
    /// and of several to one prefix the last counts.
    pub fn update(
        &mut self,
        changes: &[Change],
        admit: Admit<'_>,
        may_rebuild: bool,
    ) -> Result<Update, String> {
        let mut attempt = Attempt::begin(self, changes)?;
        let is_flood = attempt.changes() > MANY_CHANGES.max(attempt.routes() / 4);
        let patched = if is_flood && may_rebuild {
            Err(String::new())
        } else {
            attempt.patch(admit)
        };
        if may_rebuild && (patched.is_err() || attempt.compiler().is_bloated()) {
            match attempt.compiler().rebuilt(admit) {
                Ok(rebuilt) => {
                    if let Err(cause) = &patched {
                        tracing::debug!("rebuilding the image: {cause}");
                    }
                    *self = rebuilt;
                    return Ok(Update::Rebuilt);
                }
                Err(cause) if patched.is_err() => return Err(attempt.abandon(cause)),
                // It has been tried; trying on every change would only cost time.
                Err(_) => attempt.accept_size(),
            }
        }
        match patched {
            Ok(()) => Ok(Update::Patches(attempt.commit())),
            Err(cause) => Err(attempt.abandon(cause)),
        }
    }

    /// Compiles afresh if the routes have shrunk by an eighth, however small the image. Says
    /// whether it did.
    pub fn compact(&mut self, admit: Admit<'_>) -> bool {
        let weight = weight(&self.tables);
        if 8 * weight >= 7 * self.fresh.1 {
            return false;
        }
        self.fresh.1 = weight;
        self.rebuilt(admit).map(|rebuilt| *self = rebuilt).is_ok()
    }

    fn rebuilt(&self, admit: Admit<'_>) -> Result<Self, String> {
        Self::new(
            &self
                .tables
                .iter()
                .map(MutableFib::to_fib)
                .collect::<Vec<Fib>>(),
            &self.schemes,
            true,
            admit,
        )
    }

    /// Whether the image has grown, or its routes have shrunk, so far that a fresh one would be
    /// much smaller.
    fn is_bloated(&self) -> bool {
        let ((fresh_bits, fresh_weight), bits) = (self.fresh, self.image.bits());
        let wasted: u64 = self
            .updaters
            .iter()
            .flatten()
            .map(|updater| updater.wasted_bits(&self.image))
            .sum();
        let weight = weight(&self.tables).max(SMALL_IMAGE_BITS / 8);
        let needed = u128::from(fresh_bits.min(bits - wasted)) * u128::from(weight)
            / u128::from(fresh_weight.max(weight));
        u128::from(bits) * 100
            > needed.max(SMALL_IMAGE_BITS.into()) * u128::from(MAX_GROWTH_PERCENT)
    }
}

/// What the size of a fresh image roughly goes by: the routes, times the bits of their ids.
fn weight(tables: &[MutableFib]) -> u64 {
    let weight = |table: &MutableFib| {
        table.len() as u64 * u64::from(bits_for(with_room(table.hops_in_use() as u64 + 1)))
    };
    tables.iter().map(weight).sum()
}
