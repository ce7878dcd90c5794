//! Schemes as fixed hardware has them: every setting given, and each memory of a set depth.

use std::sync::Arc;

use super::{Compiled, Misfit, REGISTRY, Scheme, Stored};
use crate::image::{DEFAULT_ROLE, Image, TableEntry};
use crate::route::HopTable;

/// The part that a memory plays in a scheme.
pub(super) struct Role {
    name: &'static str,
    is_fixed: bool,
}

impl Role {
    /// Its depth follows from the scheme's settings, so no patch can deepen it.
    pub const fn fixed(name: &'static str) -> Self {
        Self {
            name,
            is_fixed: true,
        }
    }

    /// Its depth follows from the routes.
    pub const fn growing(name: &'static str) -> Self {
        Self {
            name,
            is_fixed: false,
        }
    }
}

/// The role of this name. Those of one name are alike in every scheme.
fn find(name: &str) -> Option<&'static Role> {
    const DEFAULT: Role = Role::fixed(DEFAULT_ROLE);
    let roles = REGISTRY.iter().flat_map(|definition| definition.roles);
    roles.chain([&DEFAULT]).find(|role| role.name == name)
}

/// Whether any scheme has a memory of this role.
pub(crate) fn is_role(name: &str) -> bool {
    find(name).is_some()
}

/// Whether a memory of this role is full by design.
pub(crate) fn has_fixed_depth(role: &str) -> bool {
    find(role).is_some_and(|role| role.is_fixed)
}

/// The most reads that a lookup in a table makes, if the table is sound and has such a bound. It
/// reads every word.
pub(crate) fn worst_reads(image: &Image, entry: &TableEntry) -> Option<u32> {
    let engine = Stored::new(image, entry).ok()?.open().ok()?;
    engine.figures(&[]).worst_reads
}

impl Scheme {
    /// The scheme of an engine whose memories have these depths, by their roles.
    pub(crate) fn in_hardware(mut self, depths: Arc<[(String, usize)]>) -> Self {
        self.depths = Some(depths);
        self
    }

    /// The words that its hardware has for a role, if it is that of fixed hardware.
    pub(crate) fn depth_of(&self, role: &str) -> Option<usize> {
        let (_, depth) = self.depths().iter().find(|(name, _)| name == role)?;
        Some(*depth)
    }

    /// Each role of its hardware, if it is that of fixed hardware, with its depth.
    pub(crate) fn depths(&self) -> &[(String, usize)] {
        self.depths.as_deref().unwrap_or_default()
    }

    /// The same scheme with every width and count that limits a table raised by a factor.
    pub(crate) fn widened(mut self, factor: f64) -> Self {
        let more_bits = factor.log2().ceil() as u32;
        let given: Vec<(&str, u32)> = self
            .given()
            .filter_map(|(key, value)| Some((key, value.parse().ok()?)))
            .collect();
        for (key, value) in given {
            self = match key {
                "hop" => self.with(key, (value + more_bits).min(HopTable::MAX_ID_WIDTH)),
                "pointer" | "index" | "sum" => self.with(key, (value + more_bits).min(u32::BITS)),
                "units" => self.with(key, (f64::from(value) * factor).ceil()),
                _ => self,
            };
        }
        self
    }
}

impl Compiled {
    /// Gives its memories the depths of the hardware that `scheme` is of, if any. One that has more
    /// words in use is left so, for the profile to refuse.
    pub(super) fn provision(&mut self, scheme: &Scheme) -> Result<(), Misfit> {
        if scheme.depths.is_none() {
            return Ok(());
        }
        if !self.scheme.given().eq(scheme.given()) {
            return Err(Misfit::Unsettled(self.scheme.to_string()));
        }
        let own = self.memories.iter().map(|memory| memory.name());
        let mut roles: Vec<&str> = own
            .chain(self.shared.iter().map(|(role, _)| *role))
            .collect();
        let is_declared = |role: &&str| scheme.depth_of(role).is_some();
        if roles.len() != scheme.depths().len() || !roles.iter().all(is_declared) {
            roles.retain(|role| *role != DEFAULT_ROLE);
            return Err(Misfit::OtherRoles(roles.join(", ")));
        }
        for memory in &mut self.memories {
            memory.provision(scheme.depth_of(memory.name()).unwrap_or(0));
        }
        Ok(())
    }
}
