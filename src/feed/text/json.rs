//! `ip -j route`: one array, or several in a row, read a route at a time. It is all on one line.

use std::io::{BufRead, Read};

use serde::Deserialize;

use super::TextError;
use super::ip_route::KernelRoute;
use super::table::Table;
use crate::feed::{Fault, Feed, Place, Tally};
use crate::route::Event;

/// A route with the most next hops takes some 100 KiB.
const MAX_ROUTE_BYTES: u64 = 1 << 20;

pub(super) fn recognises(start: &[u8]) -> bool {
    let mut marks = start.iter().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'['), Some(b'{' | b']'))
    )
}

pub(super) struct Json<R> {
    input: R,
    table: Table,
    is_in_array: bool,
    routes: u64,
    offset: u64,
}

impl<R: BufRead> Json<R> {
    pub fn new(input: R) -> Self {
        Self {
            input,
            table: Table::new("record"),
            is_in_array: false,
            routes: 0,
            offset: 0,
        }
    }

    /// Steps to the next object, and says whether there is one.
    fn seek_route(&mut self) -> Result<bool, TextError> {
        loop {
            let next = self.input.fill_buf()?.first();
            match (next, self.is_in_array) {
                (None, false) => return Ok(false),
                (None, true) => return Err(TextError::JsonCutShort),
                (Some(b'{'), true) => return Ok(true),
                (Some(b'['), false) => self.is_in_array = true,
                (Some(b']'), true) => self.is_in_array = false,
                (Some(b','), true) | (Some(b' ' | b'\t' | b'\r' | b'\n'), _) => {}
                _ => return Err(TextError::NotAnArray),
            }
            self.input.consume(1);
            self.offset += 1;
        }
    }

    fn read_route(&mut self) -> Result<KernelRoute, TextError> {
        let mut bounded = self.input.by_ref().take(MAX_ROUTE_BYTES);
        let route =
            KernelRoute::deserialize(&mut serde_json::Deserializer::from_reader(&mut bounded));
        self.offset += MAX_ROUTE_BYTES - bounded.limit();
        route.map_err(|error| match bounded.limit() {
            0 => TextError::RouteTooLarge,
            _ if error.is_eof() => TextError::JsonCutShort,
            _ => TextError::Json(error),
        })
    }
}

impl<R: BufRead> Feed for Json<R> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        let has_route = self.seek_route();
        self.routes += 1;
        let place = Place::Record {
            number: self.routes,
            offset: self.offset,
        };
        if !has_route.map_err(|error| Fault::fatal(place, error))? {
            return Ok(false);
        }
        let route = self
            .read_route()
            .map_err(|error| Fault::fatal(place, error))?;
        tally.records += 1;
        let route = self
            .table
            .add_kernel_route(&route, self.routes, tally)
            .map_err(|error| Fault::recoverable(place, error))?;
        if let Some((prefix, hop)) = route
            && let Some(network) = prefix.to_network()
        {
            batch.push(Event::static_route(network, hop));
        }
        Ok(true)
    }
}
