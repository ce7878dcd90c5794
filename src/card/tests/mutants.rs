//! Patches with bits flipped at random, against the card's own checks.

use prost::Message;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::patches::{compiler, patches};
use crate::card::banks::Banks;
use crate::card::room::Room;
use crate::fib::testing::Churn;
use crate::image::Image;
use crate::route::KeyKind;
use crate::rpc::proto::ImagePatch;
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Applier, Patch, Scheme, Schemes};

const SCHEMES: [&str; 7] = [
    "nha",
    "nha:layout=skip",
    "bittrie",
    "range",
    "frames",
    "comb:store=trie",
    "window",
];
/// How many batches of changes each scheme gets.
const ROUNDS: usize = 20;
/// How many mutants are made in all, unless `PROPTEST_CASES` asks for more.
const DEFAULT_CASES: usize = 1200;
/// An encoded patch starts with its two digests, each behind a tag and a length.
const DIGEST_FIELD_BYTES: usize = 2 * (2 + 32);

/// What became of the mutants that could be decoded.
#[derive(Debug, Default)]
struct Tally {
    accepted: usize,
    refused: usize,
}

#[test]
fn a_mutated_patch_is_refused_or_safe_to_search_and_leaves_the_card_whole() {
    let cases =
        std::env::var("PROPTEST_CASES").map_or(DEFAULT_CASES, |cases| cases.parse().unwrap());
    // With fewer mutants than the default, a scheme might by chance accept none.
    let mutants_per_round = cases.max(DEFAULT_CASES) / (SCHEMES.len() * ROUNDS);
    let mut random = StdRng::seed_from_u64(1);
    for scheme in SCHEMES {
        let tally = try_mutants(&scheme.parse().unwrap(), mutants_per_round, &mut random);
        println!("{scheme}: {tally:?}");
        assert!(tally.accepted > 0, "{scheme}: {tally:?}");
        assert!(tally.refused > 0, "{scheme}: {tally:?}");
    }
}

/// Churns a table, and offers mutants of each round's first patch before the sound patches.
fn try_mutants(scheme: &Scheme, mutants_per_round: usize, random: &mut StdRng) -> Tally {
    let mut churn = Churn::new(7, KeyKind::Ipv4);
    churn.batch(60);
    let mut compiler = compiler(&[churn.fib()], &Schemes::default().with_all(scheme));
    let mut current = Dataplane::new(compiler.image().clone()).unwrap();
    let mut banks = Banks::default();
    let mut tally = Tally::default();
    for _ in 0..ROUNDS {
        let Some(sound) = patches(&mut compiler, &churn.batch(3)) else {
            current = Dataplane::new(compiler.image().clone()).unwrap();
            banks = Banks::default();
            continue;
        };
        if let Some(first) = sound.first() {
            for _ in 0..mutants_per_round {
                let Some(mutant) = mutate(first, current.image(), random) else {
                    continue;
                };
                if let Ok(next) = Banks::default().patch(&current, &[mutant], &Room::default()) {
                    assert_safe_to_search(&next, &churn);
                    tally.accepted += 1;
                } else {
                    tally.refused += 1;
                }
            }
            // This patch is refused only after its writes, which must leave the banks usable.
            let mut wrong_result = Patch::try_from(first.clone()).unwrap();
            wrong_result.result = wrong_result.base;
            assert!(
                banks
                    .patch(&current, &[wrong_result], &Room::default())
                    .is_err()
            );
        }
        let sound: Vec<Patch> = sound
            .into_iter()
            .map(|patch| patch.try_into().unwrap())
            .collect();
        current = banks.patch(&current, &sound, &Room::default()).unwrap();
        assert!(current.image() == compiler.image(), "{scheme}");
    }
    tally
}

/// Flips a few bits of a patch, and returns it if it can still be decoded. The mutant promises the
/// digest that it really leads to, so that the scheme's own checks have to catch it.
fn mutate(sound: &ImagePatch, base: &Image, random: &mut StdRng) -> Option<Patch> {
    let mut bytes = sound.encode_to_vec();
    for _ in 0..random.random_range(1..4) {
        let at = random.random_range(DIGEST_FIELD_BYTES..bytes.len());
        bytes[at] ^= 1 << random.random_range(0..8);
    }
    let decoded = ImagePatch::decode(bytes.as_slice()).ok()?;
    let mut mutant = Patch::try_from(decoded).ok()?;
    if let Some(result) = apply_unchecked(&mutant, base) {
        mutant.result = result.digest();
    }
    Some(mutant)
}

/// `None` if a step cannot be carried out at all.
fn apply_unchecked(patch: &Patch, base: &Image) -> Option<Image> {
    let mut image = base.clone();
    let mut applier = Applier::default();
    for step in &patch.steps {
        applier.apply(&mut image, step).ok()?;
    }
    for (table, routes) in image.tables.iter_mut().zip(&patch.routes) {
        table.routes = *routes;
    }
    Some(image)
}

/// Searches both ends of every route, in a batch and singly. The two must agree, and not panic.
fn assert_safe_to_search(dataplane: &Dataplane, churn: &Churn) {
    let table = &dataplane.tables()[0];
    let keys: Vec<u128> = churn
        .routes
        .keys()
        .flat_map(|prefix| [prefix.first().bits(), prefix.last().bits()])
        .collect();
    let singly: Vec<_> = keys.iter().map(|&key| table.engine().lookup(key)).collect();
    assert_eq!(table.lookup_many(keys.into_iter()), singly);
}
