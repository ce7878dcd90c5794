//! An FPM next-hop object that moves takes all its routes along, in one step.

use std::num::NonZeroU32;

use super::Rib;
use super::intern::AttributesId;
use crate::route::{Anchor, Attributes, Hop};

impl Rib {
    pub(super) fn move_next_hop(&mut self, id: NonZeroU32, from: Hop, to: Hop) {
        let old = Attributes::chosen(from.clone(), Some(id));
        let new = Attributes::chosen(to.clone(), Some(id));
        let Some(old_id) = self.attributes.find(&old).filter(|_| old != new) else {
            return;
        };
        let paths = self.attributes.paths(old_id);
        self.revisions += paths;
        if self.attributes.find(&new).is_some() {
            let new_id = self.attributes.acquire(new, paths);
            self.repoint(old_id, new_id);
        } else {
            self.attributes.redefine(old_id, new);
        }
        if let Some(changes) = self.changes.entry() {
            changes.moves.relocate(Anchor::NextHopId(id), from, to);
        }
    }

    /// This visits every path. It is needed only where stale routes of an earlier session have the
    /// id and its new hop already.
    fn repoint(&mut self, old: AttributesId, new: AttributesId) {
        self.prefixes.retain(|_, path| {
            if path.attributes == old {
                path.attributes = new;
                self.attributes.release(old);
            }
            true
        });
    }
}
