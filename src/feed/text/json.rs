//! `ip -j route`: one array, or several in a row, read a route at a time. It is all on one line.

use std::io::{BufRead, Read};

use serde::Deserialize;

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
    fn seek_route(&mut self) -> Result<bool, String> {
        loop {
            match (
                self.input
                    .fill_buf()
                    .map_err(|error| error.to_string())?
                    .first(),
                self.is_in_array,
            ) {
                (None, false) => return Ok(false),
                (None, true) => return Err("the JSON is cut short".into()),
                (Some(b'{'), true) => return Ok(true),
                (Some(b'['), false) | (Some(b']'), true) => self.is_in_array ^= true,
                (Some(b','), true) | (Some(b' ' | b'\t' | b'\r' | b'\n'), _) => {}
                _ => return Err("this is not an array of routes, as `ip -j route` prints".into()),
            }
            self.input.consume(1);
            self.offset += 1;
        }
    }

    fn read_route(&mut self) -> Result<KernelRoute, String> {
        let mut bounded = self.input.by_ref().take(MAX_ROUTE_BYTES);
        let route =
            KernelRoute::deserialize(&mut serde_json::Deserializer::from_reader(&mut bounded));
        self.offset += MAX_ROUTE_BYTES - bounded.limit();
        route.map_err(|error| match bounded.limit() {
            0 => "the route is larger than the limit of 1 MiB".into(),
            _ if error.is_eof() => "the JSON is cut short".into(),
            // Its own line and column count from the start of this route.
            _ => error
                .to_string()
                .split(" at line ")
                .next()
                .unwrap_or_default()
                .to_owned(),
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
        if !has_route.map_err(|cause| Fault::last(place, cause))? {
            return Ok(false);
        }
        let route = self
            .read_route()
            .map_err(|cause| Fault::last(place, cause))?;
        tally.records += 1;
        let route = self
            .table
            .add_kernel_route(&route, self.routes, tally)
            .map_err(|cause| Fault::local(place, cause))?;
        batch.extend(
            route.and_then(|(prefix, hop)| Some(Event::static_route(prefix.to_network()?, hop))),
        );
        Ok(true)
    }
}
