//! The lines of bgp.tools' table.jsonl. A prefix's origin AS becomes its label.

use std::borrow::Cow;

use serde::Deserialize;

use crate::feed::text::table::Table;
use crate::feed::text::{TextError, words};
use crate::route::Hop;

#[derive(Deserialize)]
pub(super) struct Origin<'a> {
    #[serde(borrow, rename = "CIDR")]
    prefix: Cow<'a, str>,
    #[serde(rename = "ASN")]
    asn: u32,
    /// How many feeds see it. Of a prefix's origins, the most widely seen wins.
    #[serde(default, rename = "Hits")]
    hits: u32,
}

impl Origin<'_> {
    pub fn add_to(self, table: &mut Table) -> Result<(), TextError> {
        table.begin(
            words::prefix(&self.prefix)?,
            Some((u32::MAX - self.hits).into()),
        );
        table.add(Hop::Label(self.asn.to_string().into()))?;
        table.close();
        Ok(())
    }
}
