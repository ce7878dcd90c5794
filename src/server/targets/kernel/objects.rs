//! A next-hop object for each path list, so that one write moves all the routes of a list.
//!
//! Each is a group, even of one path, since the kernel never turns a path into a group. A group has
//! members of its own. Where the kernel refuses any of that, as one before Linux 5.3 does, the routes
//! have their paths inline.

use std::io;

use foldhash::HashMap;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL, NLM_F_REPLACE};

use super::forwarding::{ANY_INTERFACE, Forwarding, Path};
use super::netlink::Netlink;
use super::next_hop::{Command, Listed, Member, ObjectId};
use crate::route::{Hop, HopId, KeyKind, Via};
use crate::server::random;

/// Our ids are drawn from here on, far above those that daemons and people count up from 1.
const FIRST_ID: ObjectId = 1 << 31;

/// A group that the kernel has.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Group {
    pub id: ObjectId,
    members: Vec<Member>,
}

/// The groups of our protocol that the kernel has, with what each does.
pub(super) type Groups = HashMap<ObjectId, (Group, Forwarding)>;

/// Reads them back. They may be those of other tables too.
pub(super) fn list(netlink: &mut Netlink) -> io::Result<Groups> {
    let objects: HashMap<ObjectId, Listed> = netlink.dump_next_hops()?;
    let path = |member: &Member| {
        let object = objects.get(&member.id)?;
        Some(Path {
            gateway: object.gateway,
            interface: object.interface,
            weight_less_one: member.weight_less_one,
            is_onlink: false,
        })
    };
    let mut groups = Groups::default();
    for (&id, object) in objects.iter().filter(|(_, it)| !it.members.is_empty()) {
        let forwarding = Forwarding::unicast(object.members.iter().filter_map(path).collect());
        let members = object.members.clone();
        groups.insert(id, (Group { id, members }, forwarding));
    }
    Ok(groups)
}

/// The objects of one family's hop ids.
pub(super) struct Objects {
    kind: KeyKind,
    /// With `None`, the kernel has refused one, and is not asked again before the next audit.
    groups: HashMap<HopId, Option<Group>>,
    /// Those that are deleted once no route names them, since a group takes its routes with it.
    spare: Vec<Group>,
}

impl Objects {
    pub fn new(kind: KeyKind) -> Self {
        Self {
            kind,
            groups: HashMap::default(),
            spare: Vec::new(),
        }
    }

    /// The object that the routes of an id name, if it has one.
    pub fn get(&self, id: HopId) -> Option<ObjectId> {
        Some(self.groups.get(&id)?.as_ref()?.id)
    }

    /// The same, for routes that are about to be written. An id with a path list gets one.
    pub fn provide(
        &mut self,
        netlink: &mut Netlink,
        id: HopId,
        via: &Via,
    ) -> io::Result<Option<ObjectId>> {
        if via.list.is_some() && !self.groups.contains_key(&id) {
            let group = self.write(netlink, None, &via.hop)?;
            self.groups.insert(id, group);
        }
        Ok(self.get(id))
    }

    /// Gives the routes of an id another hop, in one write. If that cannot be, the id loses its
    /// object, and the caller must write its routes again.
    pub fn redefine(&mut self, netlink: &mut Netlink, id: HopId, hop: &Hop) -> io::Result<bool> {
        if let Some(Some(old)) = self.groups.get(&id)
            && let Some(new) = self.write(netlink, Some(old.id), hop)?
        {
            delete_members(netlink, &old.members)?;
            self.groups.insert(id, Some(new));
            return Ok(true);
        }
        self.release(id);
        Ok(false)
    }

    /// Parts an id from its object.
    pub fn release(&mut self, id: HopId) {
        self.spare.extend(self.groups.remove(&id).flatten());
    }

    /// Starts an audit, with all the objects that we know or that our routes name as spare.
    pub fn release_all(&mut self, named: impl Iterator<Item = Group>) {
        self.spare
            .extend(self.groups.drain().filter_map(|(_, group)| group));
        self.spare.extend(named);
    }

    /// Keeps a spare object for an id that has none. Does nothing if either is taken.
    pub fn adopt(&mut self, id: HopId, group: &Group) {
        if !self.groups.contains_key(&id) && self.spare.contains(group) {
            self.spare.retain(|spare| spare.id != group.id);
            self.groups.insert(id, Some(group.clone()));
        }
    }

    /// Deletes the spare objects. No route may name them any more.
    pub fn sweep(&mut self, netlink: &mut Netlink) -> io::Result<()> {
        while let Some(group) = self.spare.pop() {
            // The kernel may have deleted it, with its link.
            netlink.command(Command::delete(group.id), 0)?;
            delete_members(netlink, &group.members)?;
        }
        Ok(())
    }

    /// Makes a group, or replaces the members of one. `None` if the kernel refuses.
    fn write(
        &self,
        netlink: &mut Netlink,
        old: Option<ObjectId>,
        hop: &Hop,
    ) -> io::Result<Option<Group>> {
        let forwarding = Forwarding::new(hop).ok();
        let paths = forwarding.as_ref().map_or(&[][..], Forwarding::paths);
        let mut members = Vec::new();
        for path in paths {
            members.extend(self.write_member(netlink, *path)?);
        }
        if !members.is_empty() && members.len() == paths.len() {
            let id = old.unwrap_or_else(new_id);
            let flags = if old.is_some() {
                NLM_F_REPLACE
            } else {
                NLM_F_CREATE | NLM_F_EXCL
            };
            if netlink.command(Command::group(id, netlink.protocol(), &members), flags)? {
                return Ok(Some(Group { id, members }));
            }
        }
        delete_members(netlink, &members)?;
        Ok(None)
    }

    fn write_member(&self, netlink: &mut Netlink, mut path: Path) -> io::Result<Option<Member>> {
        let mut attempts = Vec::new();
        if let (Some(gateway), ANY_INTERFACE) = (path.gateway, path.interface) {
            // Unlike a route, an object must be told its interface.
            path.interface = netlink.interface_towards(gateway)?.unwrap_or(ANY_INTERFACE);
            attempts.push(path);
        } else {
            attempts.push(path);
            attempts.push(Path {
                is_onlink: true,
                ..path
            });
        }
        let id = new_id();
        for path in attempts {
            let command = Command::path(id, netlink.protocol(), &path, self.kind);
            if netlink.command(command, NLM_F_CREATE | NLM_F_EXCL)? {
                let weight_less_one = path.weight_less_one;
                return Ok(Some(Member {
                    id,
                    weight_less_one,
                }));
            }
        }
        Ok(None)
    }
}

/// The kernel refuses one that is taken.
fn new_id() -> ObjectId {
    FIRST_ID | random::bits()
}

fn delete_members(netlink: &mut Netlink, members: &[Member]) -> io::Result<()> {
    for member in members {
        netlink.command(Command::delete(member.id), 0)?;
    }
    Ok(())
}
