//! Single lookups in the default schemes, inlined into the caller.
//!
//! A virtual call costs about as much as their two or three reads, and leaves the processor room to
//! overlap far fewer lookups.

use super::nha::Direct;
use super::window::Windows;
use crate::route::HopId;

/// A copy of an engine, of a type that the compiler knows, and the id of its default route.
#[derive(Clone)]
#[repr(u8)]
#[allow(private_interfaces, reason = "only this module's parent looks inside")]
pub(crate) enum Shortcut {
    Nha(Direct, HopId),
    Window(Windows, HopId),
    None,
}

impl Shortcut {
    pub fn with_default(mut self, id: HopId) -> Self {
        if let Self::Nha(_, default) | Self::Window(_, default) = &mut self {
            *default = id;
        }
        self
    }
}
