//! FRR's next-hop objects. A group may arrive before its members, and a member may change under it.

use foldhash::{HashMap, HashSet};

use crate::route::Hop;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Definition {
    Single(Hop),
    Group(Vec<GroupMember>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct GroupMember {
    pub id: u32,
    pub weight: u32,
}

impl Definition {
    fn members(&self) -> &[GroupMember] {
        match self {
            Self::Single(_) => &[],
            Self::Group(members) => members,
        }
    }
}

#[derive(Default)]
pub(super) struct NextHops {
    defined: HashMap<u32, Definition>,
    /// For each id, the groups that list it. No set is empty.
    groups_of: HashMap<u32, HashSet<u32>>,
    /// The ids that were deleted while a group listed them. The kernel takes those out of the group.
    deleted_members: HashSet<u32>,
    /// How many members all the groups have.
    member_count: usize,
}

impl NextHops {
    /// The number of objects plus the number of members of groups.
    pub fn size(&self) -> usize {
        self.defined.len() + self.member_count
    }

    /// Sets or deletes an object, and returns the ids whose hop may have changed.
    pub fn define(&mut self, id: u32, definition: Option<Definition>) -> Vec<u32> {
        if self.defined.get(&id) == definition.as_ref() {
            return Vec::new();
        }
        self.remove(id);
        if let Some(definition) = definition {
            self.deleted_members.remove(&id);
            self.insert(id, definition);
        } else if self.groups_of.contains_key(&id) {
            self.deleted_members.insert(id);
        }
        let groups = self.groups_of.get(&id).into_iter().flatten();
        groups.copied().chain([id]).collect()
    }

    /// The hop of an object. A group forwards over those of its members that are known.
    pub fn resolve(&self, id: u32) -> Option<Hop> {
        match self.defined.get(&id)? {
            Definition::Single(hop) => Some(hop.clone()),
            Definition::Group(members) => Hop::sharing(
                members
                    .iter()
                    .filter_map(|member| self.weighted_hop(member)),
            ),
        }
    }

    /// Whether an object has a hop, and none of its members is yet to be sent.
    pub fn is_complete(&self, id: u32) -> bool {
        let Some(definition) = self.defined.get(&id) else {
            return false;
        };
        let was_sent = |member: &GroupMember| {
            self.defined.contains_key(&member.id) || self.deleted_members.contains(&member.id)
        };
        definition.members().iter().all(was_sent) && self.resolve(id).is_some()
    }

    /// Groups do not nest, so a member that is itself a group has no hop.
    fn weighted_hop(&self, member: &GroupMember) -> Option<(Hop, u32)> {
        match self.defined.get(&member.id)? {
            Definition::Single(hop) => Some((hop.clone(), member.weight)),
            Definition::Group(_) => None,
        }
    }

    fn insert(&mut self, id: u32, definition: Definition) {
        self.member_count += definition.members().len();
        for member in definition.members() {
            self.groups_of.entry(member.id).or_default().insert(id);
        }
        self.defined.insert(id, definition);
    }

    fn remove(&mut self, id: u32) {
        let Some(definition) = self.defined.remove(&id) else {
            return;
        };
        self.member_count -= definition.members().len();
        for member in definition.members() {
            // A group may list a member twice, and then its set may be gone already.
            let Some(groups) = self.groups_of.get_mut(&member.id) else {
                continue;
            };
            groups.remove(&id);
            if groups.is_empty() {
                self.groups_of.remove(&member.id);
                self.deleted_members.remove(&member.id);
            }
        }
    }
}
