//! An image that has been checked, and can be searched.

use std::fmt;
use std::hint::select_unpredictable;
use std::path::Path;
use std::sync::Arc;

use super::engine::IPV4_SHIFT;
use super::shortcut::Shortcut;
use super::{Engine, InvalidTable, Probe, Read, Scheme, Scrutiny, Stored, Trace, UnknownTable};
use crate::image::{Digest, Image, ImageError, TableEntry, Touched};
use crate::route::{Hop, HopId, HopTable, Key, KeyKind, NO_ROUTE, family_name};

/// Answers lookups from an image's bytes alone, as a line card does.
#[derive(Debug)]
pub struct Dataplane {
    image: Image,
    digest: Digest,
    tables: Vec<Table>,
}

/// One of a [`Dataplane`]'s tables.
#[derive(Clone)]
pub struct Table {
    name: String,
    kind: KeyKind,
    scheme: Scheme,
    hops: Arc<HopTable>,
    engine: Arc<dyn Engine>,
    shortcut: Shortcut,
}

impl Dataplane {
    /// Checks every pointer and id that a lookup can reach. After that, no lookup can fail.
    pub fn new(image: Image) -> Result<Self, ImageError> {
        Self::open(image.digest(), image, Scrutiny::Whole)
    }

    /// Like [`Self::new`], for an image whose digest is known.
    pub(crate) fn open(
        digest: Digest,
        image: Image,
        scrutiny: Scrutiny<'_>,
    ) -> Result<Self, ImageError> {
        let mut tables = Vec::new();
        for entry in &image.tables {
            tables.push(Table::open(&image, entry, scrutiny)?);
        }
        Ok(Self {
            image,
            digest,
            tables,
        })
    }

    /// Opens the image that patches made from this one's. Tables whose words they left alone keep
    /// their engines, and are not checked again.
    pub(crate) fn patched(
        &self,
        digest: Digest,
        image: Image,
        touched: &Touched,
    ) -> Result<Self, ImageError> {
        let mut tables = Vec::new();
        for (table, entry) in self.tables.iter().zip(&image.tables) {
            let is_untouched = entry
                .memories
                .iter()
                .all(|(_, memory)| touched.words(*memory).is_empty());
            let table = if is_untouched {
                Table {
                    hops: Arc::clone(&entry.hops),
                    ..table.clone()
                }
            } else {
                let index = table.engine.index();
                Table::open(&image, entry, Scrutiny::Patched { touched, index })?
            };
            tables.push(table);
        }
        Ok(Self {
            image,
            digest,
            tables,
        })
    }

    /// Reads and checks an image file. Errors name the file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, ImageError> {
        let path = path.as_ref();
        Self::new(Image::load(path)?).map_err(|error| error.in_file(path))
    }

    /// The image that it answers from.
    pub fn image(&self) -> &Image {
        &self.image
    }

    /// The image's digest.
    pub fn digest(&self) -> Digest {
        self.digest
    }

    /// Every table, in the image's order.
    pub fn tables(&self) -> &[Table] {
        &self.tables
    }

    /// The table of this name.
    pub fn table(&self, name: &str) -> Option<&Table> {
        self.tables.iter().find(|table| table.name == name)
    }

    /// The hop for `key` in the first table of its kind; `None` if there is no route or no such
    /// table.
    #[inline]
    pub fn lookup(&self, key: impl Into<Key>) -> Option<&Hop> {
        let key = key.into();
        let table = self.tables.iter().find(|table| table.kind == key.kind())?;
        table.hops.get(table.lookup(key))
    }

    /// The table that should answer for a key: the named one, or else the first of the key's kind.
    /// The name may be that of a VRF, whose family the kind then picks.
    pub(crate) fn table_for(
        &self,
        name: Option<&str>,
        kind: KeyKind,
    ) -> Result<&Table, UnknownTable> {
        let Some(name) = name else {
            let first = self.tables.iter().find(|table| table.kind == kind);
            return first.ok_or(UnknownTable::Kind(kind));
        };
        let found = self
            .table(name)
            .or_else(|| self.table(&family_name(name, kind)));
        let table = found.ok_or_else(|| self.unknown(name))?;
        if table.kind != kind {
            return Err(UnknownTable::WrongKind {
                name: name.to_owned(),
                actual: table.kind,
                wanted: kind,
            });
        }
        Ok(table)
    }

    /// Like [`Self::table`], with an error that lists the tables that there are.
    pub(crate) fn named(&self, name: &str) -> Result<&Table, UnknownTable> {
        self.table(name).ok_or_else(|| self.unknown(name))
    }

    fn unknown(&self, name: &str) -> UnknownTable {
        UnknownTable::Name {
            name: name.to_owned(),
            known: self.tables.iter().map(|table| table.name.clone()).collect(),
        }
    }
}

impl Table {
    fn open(image: &Image, entry: &TableEntry, scrutiny: Scrutiny<'_>) -> Result<Self, ImageError> {
        let refuse = |cause: InvalidTable| ImageError::in_table(&entry.name, Arc::new(cause));
        let stored = Stored::new(image, entry)
            .map_err(refuse)?
            .with_scrutiny(scrutiny);
        let engine = stored.open().map_err(refuse)?;
        Ok(Self {
            name: entry.name.clone(),
            kind: entry.kind,
            shortcut: engine.shortcut(),
            engine: engine.into(),
            scheme: stored.scheme,
            hops: Arc::clone(&entry.hops),
        })
    }

    /// The table's name, such as `ipv4`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What it is searched by.
    pub fn kind(&self) -> KeyKind {
        self.kind
    }

    /// Its scheme, with every setting spelt out.
    pub fn scheme(&self) -> &Scheme {
        &self.scheme
    }

    /// What its hop ids stand for.
    pub fn hops(&self) -> &HopTable {
        &self.hops
    }

    pub(crate) fn shared_hops(&self) -> &Arc<HopTable> {
        &self.hops
    }

    /// The id of the hop for `key`. A key of another kind has no route.
    #[inline(always)]
    pub fn lookup(&self, key: Key) -> HopId {
        let (found, default) = match &self.shortcut {
            Shortcut::Nha(table, default) if key.kind() == KeyKind::Ipv4 => {
                (table.lookup((key.bits() >> IPV4_SHIFT) as u32), *default)
            }
            _ if key.kind() != self.kind => return NO_ROUTE,
            Shortcut::Window(table, default) => (table.lookup_one(key.bits()), *default),
            _ => return self.engine.lookup(key.bits()),
        };
        select_unpredictable(found == NO_ROUTE, default, found)
    }

    /// Looks up many IPv4 addresses, with vector instructions where scheme and processor allow.
    ///
    /// # Panics
    /// If this is not an IPv4 table, or the slices differ in length.
    pub fn lookup_ipv4(&self, addresses: &[u32], hops: &mut [HopId]) {
        assert_eq!((self.kind, addresses.len()), (KeyKind::Ipv4, hops.len()));
        self.engine.lookup_ipv4(addresses, hops);
    }

    /// Looks up many IPv6 addresses.
    ///
    /// # Panics
    /// If this is not an IPv6 table, or the slices differ in length.
    pub fn lookup_ipv6(&self, addresses: &[u128], hops: &mut [HopId]) {
        assert_eq!((self.kind, addresses.len()), (KeyKind::Ipv6, hops.len()));
        self.engine.lookup_batch(addresses, hops);
    }

    /// Looks up keys of this table's kind, aligned to the top, by the fastest path that it has.
    pub(crate) fn lookup_many(&self, keys: impl Iterator<Item = u128>) -> Vec<HopId> {
        if self.kind == KeyKind::Ipv4 {
            let addresses: Vec<u32> = keys.map(|key| (key >> IPV4_SHIFT) as u32).collect();
            let mut hops = vec![NO_ROUTE; addresses.len()];
            self.engine.lookup_ipv4(&addresses, &mut hops);
            hops
        } else {
            let keys: Vec<u128> = keys.collect();
            let mut hops = vec![NO_ROUTE; keys.len()];
            self.engine.lookup_batch(&keys, &mut hops);
            hops
        }
    }

    /// Looks up a key of this table's kind, and gives every word that was read.
    pub(crate) fn trace(&self, key: Key) -> (HopId, Vec<Read>) {
        let mut trace = Trace {
            reads: Some(Vec::new()),
            ..Trace::default()
        };
        let id = self.engine.search(key.bits(), &mut Probe(Some(&mut trace)));
        (id, trace.reads.unwrap_or_default())
    }

    /// A table that answers from `engine`, so that a test can make it answer wrongly.
    #[cfg(test)]
    pub(crate) fn with_engine(fib: &crate::fib::Fib, engine: impl Engine + 'static) -> Self {
        let scheme = super::Schemes::default().get(fib.kind()).clone();
        Self {
            name: fib.name().into(),
            kind: fib.kind(),
            scheme,
            hops: Arc::new(fib.hops().clone()),
            engine: Arc::new(engine),
            shortcut: Shortcut::None,
        }
    }

    pub(crate) fn engine(&self) -> &dyn Engine {
        &*self.engine
    }
}

impl fmt::Debug for Table {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "table {} ({})", self.name, self.scheme)
    }
}
