//! The fewest commands that turn one column's entries into others, while lookups run.
//!
//! Both lists are sorted, and give the same hop to every key that may come to the column. Only the
//! boundaries differ. Each step leaves a list of which that is true too, and so does each word of a
//! step if FORWARD is written from its last unit down and BACKWARD from its first up.

use std::ops::RangeInclusive;

use super::layout::Slot;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Edit {
    /// READCOL of another column, and WRITECOL.
    Copy {
        source: usize,
    },
    /// READCOL and FORWARD.
    Forward(RangeInclusive<usize>),
    /// READCOL and BACKWARD.
    Backward(RangeInclusive<usize>),
    Write {
        unit: usize,
        slot: Slot,
    },
}

/// How many commands these edits take.
pub(super) fn commands(edits: &[Edit]) -> usize {
    let of_one = |edit: &Edit| match edit {
        Edit::Write { .. } => 1,
        _ => 2,
    };
    edits.iter().map(of_one).sum()
}

/// The edits from `old` to `new`, which is not empty. They take at most a command for each entry.
pub(super) fn refill(old: &[Slot], new: &[Slot]) -> Vec<Edit> {
    let shifted = by_shifting(old, new);
    let overwritten = by_overwriting(old, new);
    if commands(&shifted) < commands(&overwritten) {
        shifted
    } else {
        overwritten
    }
}

/// Shifts out the entries that have left, and shifts the others apart for each that comes.
fn by_shifting(old: &[Slot], new: &[Slot]) -> Vec<Edit> {
    let last = new[new.len() - 1];
    let start = old.partition_point(|slot| slot.last < new[0].last);
    let end = old.partition_point(|slot| slot.last <= last.last);
    let mut kept = old[start..end].to_vec();
    let mut edits = Vec::new();

    // An entry that reaches past the new end still answers for the keys up to it.
    if end < old.len() && kept.last() != Some(&last) {
        edits.push(Edit::Write {
            unit: end,
            slot: last,
        });
        kept.push(last);
    }
    if !kept.is_empty() {
        for remaining in (kept.len()..start + kept.len()).rev() {
            edits.push(Edit::Backward(0..=remaining - 1));
        }
    }
    let mut ahead = &kept[..];
    for (unit, &slot) in new.iter().enumerate() {
        if ahead.first() == Some(&slot) {
            ahead = &ahead[1..];
            continue;
        }
        if !ahead.is_empty() {
            edits.push(Edit::Forward(unit + 1..=unit + ahead.len()));
        }
        edits.push(Edit::Write { unit, slot });
    }
    edits
}

/// Writes each word that differs, in an order that copies every entry before it is overwritten.
fn by_overwriting(old: &[Slot], new: &[Slot]) -> Vec<Edit> {
    // The entries that move towards unit 0 all come before those that move away from it.
    let pairs = old.iter().zip(new);
    let turn = pairs.take_while(|(old, new)| old.last < new.last).count();
    let mut edits = Vec::new();
    for unit in (0..turn).chain((turn..new.len()).rev()) {
        let slot = new[unit];
        if old.get(unit) != Some(&slot) {
            edits.push(Edit::Write { unit, slot });
        }
    }
    edits
}
