//! Watching a search: which words it reads, and what their fields say.

use std::fmt::{self, Display};

use serde::{Serialize, Serializer};

use crate::image::{Memory, MemoryKind};

/// One word that a search read, or one CAM that it searched.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub(crate) struct Read {
    pub memory: String,
    /// `None` where a CAM had no match.
    pub address: Option<u64>,
    /// The whole word in hexadecimal.
    pub word: String,
    #[serde(serialize_with = "as_map")]
    pub fields: Vec<(String, String)>,
}

fn as_map<S: Serializer>(fields: &[(String, String)], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.collect_map(fields.iter().map(|(name, value)| (name, value)))
}

impl Read {
    /// Notes the value of a field, or something that the search worked out from it.
    pub fn field(&mut self, name: &str, value: impl Display) -> &mut Self {
        self.fields.push((name.into(), value.to_string()));
        self
    }
}

impl Display for Read {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.address {
            Some(address) => write!(f, "{}[{address}]", self.memory)?,
            None => write!(f, "{} no match", self.memory)?,
        }
        for (name, value) in &self.fields {
            write!(f, " {name}={value}")?;
        }
        Ok(())
    }
}

/// Prints the low `width` bits of a value, the first bit of the key first.
pub(super) fn binary(value: u64, width: u32) -> String {
    if width == 0 {
        "none".into()
    } else {
        format!("{value:0width$b}", width = width as usize)
    }
}

/// What one or more searches did.
#[derive(Debug, Default)]
pub(crate) struct Trace {
    pub ram_reads: u64,
    /// Filled only if it starts as `Some`, since decoding every field is slow.
    pub reads: Option<Vec<Read>>,
}

/// Where a search reports its reads, if anywhere.
pub(crate) struct Probe<'a>(pub Option<&'a mut Trace>);

impl Probe<'_> {
    /// Reports a read of `address`, or with `None`, a search of a CAM that found nothing.
    /// `describe` adds the word's fields, and runs only if the trace keeps its reads.
    #[inline(always)]
    pub fn read(
        &mut self,
        memory: &Memory,
        address: impl Into<Option<usize>>,
        describe: impl FnOnce(&mut Read) -> &mut Read,
    ) {
        let ram_reads = u64::from(memory.kind() == MemoryKind::Ram);
        self.look(memory, address, ram_reads, describe);
    }

    /// Like [`Self::read`], at a cost of `ram_reads`: none for a word that the engine still holds.
    #[inline(always)]
    pub fn look(
        &mut self,
        memory: &Memory,
        address: impl Into<Option<usize>>,
        ram_reads: u64,
        describe: impl FnOnce(&mut Read) -> &mut Read,
    ) {
        let Some(trace) = &mut self.0 else { return };
        trace.ram_reads += ram_reads;
        let Some(reads) = &mut trace.reads else {
            return;
        };
        let address = address.into();
        let word = address
            .map(|address| memory.hex(address))
            .unwrap_or_default();
        let mut read = Read {
            memory: memory.name().into(),
            address: address.map(|address| address as u64),
            word,
            fields: Vec::new(),
        };
        if address.is_some() {
            describe(&mut read);
        }
        reads.push(read);
    }
}
