//! A model of the search units that runs commands and lookups, and counts cycles.

use std::sync::Arc;

use super::layout::Slot;
use super::lookup::Columns;
use super::{Command, CommandError, Entry, Units};
use crate::image::{Executor, Image};
use crate::route::{HopId, Key, NO_ROUTE};
use crate::scheme::Probe;
use crate::scheme::dataplane::Dataplane;

/// A table that is not a range table, or a command that does not fit it.
#[derive(Debug, Clone, thiserror::Error)]
#[error(transparent)]
pub struct PipelineError(Box<Kind>);

#[derive(Debug, Clone, thiserror::Error)]
enum Kind {
    #[error("the image has no range table named {0}")]
    NoRangeTable(String),
    #[error("{command:?}: {cause}")]
    Refused {
        command: Command,
        cause: CommandError,
    },
}

/// One range table's search units, on a copy of their memories.
///
/// Commands and lookups pass through the units in the order of issue, one a cycle. So each takes
/// effect whole before the next, and the model can apply it at once.
///
/// ```
/// use fibforge::range::{Command, Pipeline};
/// use fibforge::{Dataplane, Fib, Hop, KeyKind, Prefix, Schemes};
///
/// let default: (Prefix, Hop) = ("0.0.0.0/0".parse()?, "a".parse()?);
/// let network: (Prefix, Hop) = ("10.0.0.0/8".parse()?, "b".parse()?);
/// let routes = [Fib::new(KeyKind::Ipv4, [default, network])?];
/// let schemes = Schemes::default().with_all(&"range:columns=1".parse()?);
/// let mut pipeline = Pipeline::new(&Dataplane::new(fibforge::compile(&routes, &schemes)?)?, "ipv4")?;
///
/// // Send the default route's ranges to hop 2, which is b.
/// pipeline.execute(&Command::ReadCol { column: 0 })?;
/// pipeline.execute(&Command::ChangeCol { column: 0, units: 0..=2, length: 0, new_length: 0, hop: 2 })?;
/// assert_eq!(pipeline.lookup("192.0.2.1".parse()?), 2);
/// assert_eq!(pipeline.cycles(), 3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug)]
pub struct Pipeline {
    image: Image,
    units: Units,
    cycles: u64,
}

impl Pipeline {
    /// Models the table of this name.
    pub fn new(dataplane: &Dataplane, table: &str) -> Result<Self, PipelineError> {
        let image = dataplane.image().clone();
        let no_table = || PipelineError(Box::new(Kind::NoRangeTable(table.to_owned())));
        let Some(index) = image.tables.iter().position(|entry| entry.name == table) else {
            return Err(no_table());
        };
        let units = Units::new(&image, index).map_err(|_| no_table())?;
        Ok(Self {
            image,
            units,
            cycles: 0,
        })
    }

    /// How many columns and units the table has: the paper's M and R.
    pub fn size(&self) -> (usize, usize) {
        (self.units.matrix.columns, self.units.matrix.units)
    }

    /// The cycles in which a command or a lookup has been issued.
    pub fn cycles(&self) -> u64 {
        self.cycles
    }

    /// The cycles that each then takes to pass the binary search and every unit.
    pub fn latency(&self) -> u64 {
        self.columns().latency() as u64
    }

    /// Issues a lookup, which leaves its column in the flip-flops. A key of another kind has no
    /// route.
    pub fn lookup(&mut self, key: Key) -> HopId {
        if key.kind() != self.units.kind {
            return NO_ROUTE;
        }
        let columns = self.columns();
        let column = columns.choose_column(key.value(), &mut Probe(None));
        self.execute(&Command::ReadCol { column })
            .expect("the search chose one of the table's columns");
        columns.search(key.bits(), &mut Probe(None))
    }

    /// Issues a command. Only READ returns an entry. A refused command changes nothing.
    pub fn execute(&mut self, command: &Command) -> Result<Option<Entry>, PipelineError> {
        let refused = |cause| {
            let command = command.clone();
            PipelineError(Box::new(Kind::Refused { command, cause }))
        };
        if let Some(effect) = self.units.execute(&self.image, command).map_err(refused)? {
            let target = Arc::make_mut(&mut self.image.memories[effect.memory]);
            target.paste_all(effect.address, &effect.words);
        }
        self.cycles += 1;
        let Command::Read { unit, .. } = *command else {
            return Ok(None);
        };
        let Slot { last, length, hop } = self.units.held(unit);
        Ok(Some(Entry {
            last: self.columns().key(last),
            length,
            hop,
        }))
    }

    /// An engine over the memories as they are at this cycle.
    fn columns(&self) -> Columns {
        Columns {
            kind: self.units.kind,
            word: self.units.word,
            matrix: self.units.matrix,
            limits: Arc::clone(&self.image.memories[self.units.limits]),
            pool: Arc::clone(&self.image.memories[self.units.pool]),
        }
    }
}
