//! Schemes tried against a profile, best first.
//!
//! The families share the hardware, so a trial is a pair of schemes. Each family is compiled once
//! by each scheme, and the pairs are put together from those images.

use std::cmp::Ordering;
use std::sync::Arc;

use rayon::prelude::*;

use super::{Profile, Purpose, Usage};
use crate::fib::Fib;
use crate::image::{Image, Memory};
use crate::route::{Hop, KeyKind, Prefix};
use crate::scheme::{Scheme, Schemes, compile};

/// Tried besides each scheme's defaults: those that need no CAM, or trade reads for memory.
const SETTINGS: [&str; 5] = [
    "nha:layout=wang",
    "bittrie:degree=4",
    "frames:cam=0",
    "frames:word=32,cam=0",
    "range:fill=100",
];

/// No estimate goes further than this many times the table.
const MAX_GROWTH: f64 = 1000.0;

/// One choice of schemes, and how it fares.
pub(crate) struct Trial {
    pub schemes: Schemes,
    pub image: Image,
    pub usage: Vec<Usage>,
    /// An estimate of how many times larger the table could be. 0 if it does not fit.
    pub growth: f64,
}

/// Trials, best first: each scheme with the partner that suits it best.
pub(crate) struct Ranking {
    pub trials: Vec<Trial>,
    /// Why some schemes could not hold the routes at all.
    pub failures: Vec<String>,
}

/// Some of the tables, compiled by one scheme: as they are, and with no routes.
struct Share {
    scheme: Scheme,
    image: Image,
    empty: Image,
}

/// The schemes that leave most room to grow, or miss by least; with no profile, the smallest.
///
/// Only the families in `open` are chosen for. The others keep theirs from `given`.
pub(crate) fn best_schemes(
    tables: &[Fib],
    given: &Schemes,
    open: &[KeyKind],
    profile: Option<&Profile>,
) -> Schemes {
    let best = Ranking::new(tables, given, open, profile)
        .trials
        .into_iter()
        .next();
    best.map_or_else(|| given.clone(), |trial| trial.schemes)
}

impl Ranking {
    /// Tries every scheme for the families in `open`, and that of `given` for the others.
    pub fn new(
        tables: &[Fib],
        given: &Schemes,
        open: &[KeyKind],
        profile: Option<&Profile>,
    ) -> Self {
        let mut failures = Vec::new();
        let [ipv4, ipv6] = [KeyKind::Ipv4, KeyKind::Ipv6].map(|kind| {
            let own: Vec<Fib> = tables
                .iter()
                .filter(|fib| fib.kind() == kind)
                .cloned()
                .collect();
            let schemes = if open.contains(&kind) && !own.is_empty() {
                candidates(kind)
            } else {
                vec![given.get(kind).clone()]
            };
            let shares: Vec<_> = schemes
                .into_par_iter()
                .map(|scheme| Share::new(&own, kind, scheme))
                .collect();
            shares
                .into_iter()
                .filter_map(|share| share.map_err(|cause| failures.push(cause)).ok())
                .collect::<Vec<_>>()
        });
        let exact: Vec<Fib> = tables
            .iter()
            .filter(|fib| !fib.kind().is_ip())
            .cloned()
            .collect();
        let exact_image = match compile(&exact, given) {
            Ok(image) => image,
            Err(error) => {
                return Self {
                    trials: Vec::new(),
                    failures: vec![error.to_string()],
                };
            }
        };

        let mut trials = Vec::new();
        for (four, six) in ipv4
            .iter()
            .flat_map(|four| ipv6.iter().map(move |six| (four, six)))
        {
            let schemes = given
                .clone()
                .with(KeyKind::Ipv4, four.scheme.clone())
                .with(KeyKind::Ipv6, six.scheme.clone());
            let parts = [&four.image, &six.image, &exact_image];
            // Tables of the range scheme may share memories, so they are not the sum of their
            // parts.
            let uses_range = |image: &&&Image| {
                image
                    .tables
                    .iter()
                    .any(|table| table.scheme.starts_with("range"))
            };
            let image = if parts.iter().filter(uses_range).count() > 1 {
                compile(tables, &schemes)
            } else {
                Ok(join(parts))
            };
            match image {
                Ok(image) => trials.push(Trial::new(
                    schemes,
                    image,
                    &join([&four.empty, &six.empty, &exact_image]),
                    profile,
                )),
                Err(error) => failures.push(error.to_string()),
            }
        }
        trials.sort_by(Trial::order);

        let mut listed = foldhash::HashSet::default();
        trials.retain(|trial| {
            let is_new = |kind| listed.insert((kind, trial.schemes.get(kind).to_string()));
            [KeyKind::Ipv4, KeyKind::Ipv6].map(is_new).contains(&true)
        });
        Self { trials, failures }
    }
}

impl Share {
    fn new(tables: &[Fib], kind: KeyKind, scheme: Scheme) -> Result<Self, String> {
        let schemes = Schemes::default().with(kind, scheme.clone());
        let emptied = |fib: &Fib| Fib::named(fib.name(), kind, std::iter::empty::<(Prefix, Hop)>());
        let empty: Vec<Fib> = tables.iter().flat_map(emptied).collect();
        let [image, empty] = [tables, &empty]
            .map(|tables| compile(tables, &schemes).map_err(|error| error.to_string()));
        Ok(Self {
            scheme,
            image: image?,
            empty: empty?,
        })
    }
}

impl Trial {
    fn new(schemes: Schemes, image: Image, empty: &Image, profile: Option<&Profile>) -> Self {
        let usage =
            profile.map_or_else(Vec::new, |profile| profile.usage(&image, Purpose::Install));
        let fits = usage.iter().all(Usage::fits);
        let growth = profile
            .filter(|_| fits)
            .map_or(0.0, |profile| growth(profile, &image, empty));
        Self {
            schemes,
            image,
            usage,
            growth,
        }
    }

    pub fn fits(&self) -> bool {
        self.usage.iter().all(Usage::fits)
    }

    /// The fullest resource.
    pub fn tightest(&self) -> Option<&Usage> {
        self.usage
            .iter()
            .max_by(|one, other| one.fill().total_cmp(&other.fill()))
    }

    /// The bits of all its memories.
    pub fn bits(&self) -> u64 {
        self.image.memories.iter().map(|memory| memory.size()).sum()
    }

    fn order(&self, other: &Self) -> Ordering {
        let fill = |trial: &Self| trial.tightest().map_or(0.0, Usage::fill);
        (other.growth.total_cmp(&self.growth))
            .then(fill(self).total_cmp(&fill(other)))
            .then(self.bits().cmp(&other.bits()))
    }
}

fn candidates(kind: KeyKind) -> Vec<Scheme> {
    let settings = SETTINGS.map(|text| text.parse().expect("the settings are valid"));
    Scheme::defaults()
        .into_iter()
        .chain(settings)
        .filter(|scheme| scheme.supports(kind))
        .collect()
}

fn join(parts: [&Image; 3]) -> Image {
    let mut whole = Image::default();
    for part in parts {
        let (first_table, first_memory) = (whole.tables.len(), whole.memories.len());
        whole.tables.extend(part.tables.iter().cloned());
        whole.memories.extend(part.memories.iter().map(Arc::clone));
        let roles = whole.tables[first_table..]
            .iter_mut()
            .flat_map(|table| &mut table.memories);
        roles.for_each(|(_, index)| *index += first_memory);
    }
    whole
}

/// Supposes that each memory grows in step with the routes, from what it is in the `empty` image.
fn growth(profile: &Profile, image: &Image, empty: &Image) -> f64 {
    let fits = |factor: f64| {
        let depth = |memory: &Memory| {
            let twin = empty
                .memories
                .iter()
                .find(|other| other.name() == memory.name());
            let fixed = twin.map_or(0, |twin| twin.depth().min(memory.depth()));
            fixed + ((memory.depth() - fixed) as f64 * factor) as usize
        };
        profile
            .pool_usage(image, Purpose::Install, depth)
            .iter()
            .all(Usage::fits)
    };
    let (mut low, mut high) = (1.0, MAX_GROWTH);
    while high - low > 0.001 {
        let middle = f64::midpoint(low, high);
        *if fits(middle) { &mut low } else { &mut high } = middle;
    }
    low
}
