//! The argument that gives a user's own addresses to measure under.

use std::path::PathBuf;

use anyhow::Context;

use super::args::open;
use crate::tools::addresses::Addresses;

#[derive(clap::Args)]
pub(super) struct Traffic {
    /// Also measure under these destination addresses, one a line
    #[arg(long, value_name = "FILE")]
    pub traffic: Option<PathBuf>,
}

impl Traffic {
    pub fn read(&self) -> anyhow::Result<Option<Addresses>> {
        let Some(path) = &self.traffic else {
            return Ok(None);
        };
        let (name, input) = open(path)?;
        Ok(Some(Addresses::read(input).context(name)?))
    }
}
