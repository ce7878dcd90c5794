//! The patch types, for the one engine that has commands of its own: that of the range scheme.

use super::range::{Command, CommandError, Units};
use crate::image;

pub(crate) type Patch = image::Patch<Command>;
pub(crate) type Step = image::Step<Command>;
pub(crate) type Editor<'a> = image::Editor<'a, Command>;
pub(crate) type Applier = image::Applier<Units>;
pub(crate) type StepError = image::StepError<CommandError>;
