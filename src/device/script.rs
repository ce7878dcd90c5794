//! Turns patches into all that a device knows: plain words, hops and fences.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::image::{Effect, Executor, Image, Memory};
use crate::route::{Hop, HopId};
use crate::scheme::range::{Command, Units};
use crate::scheme::{Applier, Patch, Step};

/// Memories and tables go by their index in the image.
pub(super) enum Action<'a> {
    /// Writes `words` so many times, one after the other.
    Write {
        memory: usize,
        address: usize,
        words: Memory,
        times: usize,
    },
    SetHop {
        table: usize,
        id: HopId,
        hop: Option<&'a Hop>,
    },
    Fence,
}

const ACCEPTED: &str = "the card has applied these patches";

/// The actions for patches that the card has already applied to its own copy of `before`.
pub(super) fn translate<'a>(before: &Image, patches: &'a [Patch]) -> Vec<Action<'a>> {
    let steps = || patches.iter().flat_map(|patch| &patch.steps);
    // What a command writes depends on the words that it finds.
    let has_commands = steps().any(|step| matches!(step, Step::Command { .. }));
    let mut image = before.clone();
    let mut applier = Applier::default();
    let mut engines = BTreeMap::new();
    let mut depths: Vec<usize> = before.memories.iter().map(|it| it.depth()).collect();

    let mut actions = Vec::new();
    for step in steps() {
        if let Step::Command { table, command } = step {
            let units = engines
                .entry(*table)
                .or_insert_with(|| Units::new(&image, *table).expect(ACCEPTED));
            if let Some(effect) = units.execute(&image, command).expect(ACCEPTED) {
                spell_out(&image, command, &effect, &mut actions);
                Arc::make_mut(&mut image.memories[effect.memory])
                    .paste_all(effect.address, &effect.words);
            }
            continue;
        }
        if has_commands {
            applier.apply(&mut image, step).expect(ACCEPTED);
        }
        actions.extend(plain_action(before, &mut depths, step));
    }
    actions
}

/// `None` for a command.
fn plain_action<'a>(image: &Image, depths: &mut [usize], step: &'a Step) -> Option<Action<'a>> {
    let unpack = |memory: usize, count: usize, bytes: &[u8]| {
        image.memories[memory].unpack(count, bytes).expect(ACCEPTED)
    };
    Some(match *step {
        Step::Write {
            memory,
            address,
            count,
            ref words,
        } => Action::Write {
            memory,
            address,
            words: unpack(memory, count, words),
            times: 1,
        },
        Step::Fill {
            memory,
            address,
            count,
            ref word,
        } => Action::Write {
            memory,
            address,
            words: unpack(memory, 1, word),
            times: count,
        },
        // The device's words there are those of some earlier image.
        Step::Grow { memory, words } => {
            depths[memory] += words;
            Action::Write {
                memory,
                address: depths[memory] - words,
                words: image.memories[memory].blank(1).expect(ACCEPTED),
                times: words,
            }
        }
        Step::SetHop { table, id, ref hop } => Action::SetHop {
            table,
            id,
            hop: hop.as_ref(),
        },
        Step::Fence => Action::Fence,
        Step::Command { .. } => return None,
    })
}

/// A command writes a whole column in one clock. Word by word, each entry must be copied before it
/// is overwritten, and no lookup may be part of the way along the column when that happens.
fn spell_out(image: &Image, command: &Command, effect: &Effect, actions: &mut Vec<Action<'_>>) {
    let memory = &image.memories[effect.memory];
    let mut writes = Vec::new();
    for unit in 0..effect.words.depth() {
        let address = effect.address + unit;
        let word = effect.words.excerpt(unit..unit + 1);
        if memory.excerpt(address..address + 1).bytes() != word.bytes() {
            writes.push(Action::Write {
                memory: effect.memory,
                address,
                words: word,
                times: 1,
            });
        }
    }
    if matches!(command, Command::Forward { .. }) {
        writes.reverse();
    }
    for write in writes {
        actions.extend([write, Action::Fence]);
    }
}
