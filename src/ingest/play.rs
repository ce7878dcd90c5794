//! Inputs as one stream of events, for those who pass them on rather than keep them.

use std::io::Read;
use std::net::IpAddr;

use smallvec::smallvec;

use super::{LoadError, Loader, Reader, Summary};
use crate::route::{Event, Scope, Source};

impl Loader {
    /// Hands each event of `input` to `sink`, whose error ends the reading. What a later dump no
    /// longer holds comes as withdrawals. A view or a VRF is left out only if another was asked
    /// for.
    pub(crate) fn play(
        mut self,
        name: &str,
        input: impl Read,
        sink: &mut (impl FnMut(Event) -> Result<(), String> + Send),
    ) -> Result<Self, LoadError> {
        let mut summary = std::mem::take(&mut self.summary);
        let (options, lenient) = (&self.options.clone(), self.lenient);
        self.pass_on(Event::Enter(Scope::default()), sink)
            .map_err(LoadError)?;
        Reader {
            name,
            options,
            lenient,
            summary: &mut summary,
        }
        .events(input, |event| self.pass_on(event, sink).map_err(LoadError))?;
        match self.router.past_limit() {
            Some(excess) => Err(LoadError(format!("{name}: {excess}"))),
            None => Ok(Self { summary, ..self }),
        }
    }

    pub(crate) fn into_summary(self) -> Summary {
        self.summary
    }

    fn pass_on(
        &mut self,
        event: Event,
        sink: &mut impl FnMut(Event) -> Result<(), String>,
    ) -> Result<(), String> {
        let scope = self.router.current();
        let is_of_files = scope == Scope::default();
        let is_wanted = is_of_files
            || self.choice.view.is_none_or(|view| view == scope.view)
                && self
                    .choice
                    .vrf
                    .as_ref()
                    .is_none_or(|vrf| *vrf == scope.vrf.to_string());
        match &event {
            Event::Enter(_) => self.router.apply(event.clone()),
            _ if !is_wanted || is_of_another(self.peer, &event) => return Ok(()),
            Event::SnapshotEnd => {
                let mut dropped = Vec::new();
                let rib = self.router.ribs.entry(scope).or_default();
                rib.end_snapshot(|source, nlri| dropped.push((source, nlri)));
                for (source, nlri) in dropped {
                    sink(Event::Withdraw {
                        source,
                        prefixes: smallvec![nlri],
                    })?;
                }
            }
            // Only a dump drops paths without saying so, and only those that files' peers hold.
            Event::Announce {
                source: Source::Static,
                ..
            } => {}
            _ if is_of_files => self.router.apply(event.clone()),
            _ => {}
        }
        sink(event)
    }
}

fn is_of_another(wanted: Option<IpAddr>, event: &Event) -> bool {
    match event {
        Event::Announce {
            source: Source::Peer(peer),
            ..
        }
        | Event::Withdraw {
            source: Source::Peer(peer),
            ..
        } => wanted.is_some_and(|wanted| wanted != peer.address),
        _ => false,
    }
}
