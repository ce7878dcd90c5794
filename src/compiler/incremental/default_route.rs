//! Writes changes to a table whose default route is an entry of its own.

use crate::fib::{Changed, MutableFib};
use crate::route::{NO_ROUTE, RawPrefix};
use crate::scheme::{Editor, Step, UpdateError, Updater};

/// Gives the scheme's `updater` the sorted `changes` as if there were no default route, and writes
/// that to the memory `register`.
///
/// An address that gains a route must not meet the new default first, and one that loses its route
/// must not meet the old. So a new default goes between the announcements and the withdrawals.
pub(super) fn update(
    editor: &mut Editor<'_>,
    updater: &mut dyn Updater,
    register: usize,
    table: &mut MutableFib,
    changes: &[Changed],
) -> Result<(), UpdateError> {
    let mut write = |editor: &mut Editor<'_>, changes: &[Changed], later: &[Changed]| {
        if changes.is_empty() {
            return Ok(());
        }
        let mut disguise = vec![(RawPrefix::default(), NO_ROUTE)];
        disguise.extend(later.iter().map(|change| (change.prefix, change.old)));
        table.as_if(&disguise, |table| updater.update(editor, table, changes))
    };
    let split = changes.split_first();
    let Some((default, others)) = split.filter(|(first, _)| first.prefix.length() == 0) else {
        return write(editor, changes, &[]);
    };
    let (withdrawals, announcements): (Vec<Changed>, Vec<Changed>) =
        others.iter().partition(|change| change.new == NO_ROUTE);
    write(editor, &announcements, &withdrawals)?;
    editor.record(Step::Fence);
    editor.edit(register, 0..1, |word| word.fill(0, 1, default.new))?;
    write(editor, &withdrawals, &[])
}
