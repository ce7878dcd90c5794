//! Plays inputs as one stream of events, for a caller that passes them on instead of making tables.

use std::io::Read;
use std::mem;

use smallvec::smallvec;

use super::error::SinkError;
use super::{LoadError, Loader, Reader, Summary, check_limits};
use crate::route::{Event, Scope, Source};

impl Loader {
    /// Hands each event of `input` to `sink`, whose error ends the reading.
    ///
    /// The paths that a later dump no longer holds come as withdrawals. A view or a VRF is left out
    /// only if another was asked for.
    pub(crate) fn play<E: Into<SinkError>>(
        mut self,
        name: &str,
        input: impl Read,
        sink: &mut (impl FnMut(Event) -> Result<(), E> + Send),
    ) -> Result<Self, LoadError> {
        // `pass_on` borrows the whole loader, so the reader cannot borrow these from it.
        let mut summary = mem::take(&mut self.summary);
        let options = self.options.clone();
        let reader = Reader {
            name,
            options: &options,
            lenient: self.lenient,
            summary: &mut summary,
        };
        let mut pass_on = |event| self.pass_on(event, sink).map_err(LoadError::sink);
        pass_on(Event::Enter(Scope::default()))?;
        reader.events(input, pass_on)?;
        check_limits(&self.router, name)?;
        self.summary = summary;
        Ok(self)
    }

    /// The account of the inputs that were played.
    pub(crate) fn into_summary(self) -> Summary {
        self.summary
    }

    /// Hands `event` to `sink` if it is wanted.
    ///
    /// A dump drops paths without saying which, so the BGP paths of files are also kept in a RIB,
    /// which can tell. Streams and static routes need none.
    fn pass_on<E>(
        &mut self,
        event: Event,
        sink: &mut impl FnMut(Event) -> Result<(), E>,
    ) -> Result<(), E> {
        let scope = self.router.current();
        match &event {
            Event::Enter(_) => self.router.apply(event.clone()),
            _ if !self.plays_scope(scope) || self.is_of_another_peer(&event) => return Ok(()),
            Event::SnapshotEnd => {
                for withdrawal in self.end_snapshot(scope) {
                    sink(withdrawal)?;
                }
            }
            Event::Announce {
                source: Source::Static,
                ..
            } => {}
            _ if scope == Scope::default() => self.router.apply(event.clone()),
            _ => {}
        }
        sink(event)
    }

    /// Ends a snapshot, and returns a withdrawal for each path that it left out.
    fn end_snapshot(&mut self, scope: Scope) -> impl Iterator<Item = Event> {
        let mut dropped = Vec::new();
        let rib = self.router.ribs.entry(scope).or_default();
        rib.end_snapshot(|source, nlri| dropped.push((source, nlri)));
        dropped.into_iter().map(|(source, nlri)| Event::Withdraw {
            source,
            prefixes: smallvec![nlri],
        })
    }

    fn plays_scope(&self, scope: Scope) -> bool {
        if scope == Scope::default() {
            return true;
        }
        let wanted_vrf = self.choice.vrf.as_ref();
        self.choice
            .view
            .is_none_or(|view| scope.view.is_named_by(view))
            && wanted_vrf.is_none_or(|vrf| *vrf == scope.vrf.to_string())
    }

    /// Whether `event` holds routes of another peer than the one that was asked for.
    fn is_of_another_peer(&self, event: &Event) -> bool {
        let (Event::Announce { source, .. } | Event::Withdraw { source, .. }) = event else {
            return false;
        };
        match source {
            Source::Peer(peer) => self.peer.is_some_and(|wanted| !peer.has_address(wanted)),
            Source::Static => false,
        }
    }
}
