//! FRR's next-hop objects. A group may arrive before its members, and a member may change under it.

use foldhash::{HashMap, HashSet};

use crate::route::Hop;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Definition {
    Single(Hop),
    /// Each member's id and weight.
    Group(Vec<(u32, u32)>),
}

#[derive(Default)]
pub(super) struct NextHops {
    defined: HashMap<u32, Definition>,
    /// For each id, the groups that list it.
    groups_of: HashMap<u32, HashSet<u32>>,
    members: usize,
}

fn members(definition: Option<&Definition>) -> impl Iterator<Item = (u32, u32)> {
    if let Some(Definition::Group(members)) = definition {
        members.as_slice()
    } else {
        &[]
    }
    .iter()
    .copied()
}

impl NextHops {
    /// How many objects there are, and members of groups.
    pub fn size(&self) -> usize {
        self.defined.len() + self.members
    }

    /// Sets or deletes an object, and returns the ids that may now resolve otherwise.
    pub fn define(&mut self, id: u32, definition: Option<Definition>) -> Vec<u32> {
        if self.defined.get(&id) == definition.as_ref() {
            return Vec::new();
        }
        for (member, _) in members(self.defined.remove(&id).as_ref()) {
            self.members -= 1;
            if self
                .groups_of
                .get_mut(&member)
                .is_some_and(|groups| groups.remove(&id) && groups.is_empty())
            {
                self.groups_of.remove(&member);
            }
        }
        for (member, _) in members(definition.as_ref()) {
            self.members += 1;
            self.groups_of.entry(member).or_default().insert(id);
        }
        self.defined
            .extend(definition.map(|definition| (id, definition)));
        self.groups_of
            .get(&id)
            .into_iter()
            .flatten()
            .copied()
            .chain([id])
            .collect()
    }

    /// A group forwards over those of its members that are known.
    pub fn resolve(&self, id: u32) -> Option<Hop> {
        let single = |id: u32| {
            if let Definition::Single(hop) = self.defined.get(&id)? {
                Some(hop.clone())
            } else {
                None
            }
        };
        single(id).or_else(|| {
            Hop::sharing(
                members(self.defined.get(&id))
                    .filter_map(|(member, weight)| Some((single(member)?, weight))),
            )
        })
    }
}
