//! Routes as text: tables, as typed or as a spreadsheet saves them, and what `ip route` and
//! `bgpdump -m` print. Each line shows its own form, so the forms can be mixed.

mod addresses;
mod bgpdump;
mod cells;
mod error;
mod ip_route;
mod json;
mod lines;
mod row;
mod table;

use std::io::Read;

pub(crate) use addresses::{Addresses, Listed};
pub(crate) use cells::strip_cell;
use cells::{Headings, LineKind};
pub(super) use error::TextError;
use ip_route::KernelRoute;
pub(crate) use lines::{Lines, decode_text};
use row::{Columns, Row};
use table::{Added, Table};

use super::detect::peek;
use super::{Fault, Feed, Options, Place, Tally};
use crate::route::{Event, Hop, KeyKind, Prefix};

/// Starts each line below a multipath route of `ip route`.
const NEXT_HOP: &str = "nexthop ";

pub(super) fn open<'a>(
    input: impl Read + 'a,
    options: &Options,
) -> Result<Box<dyn Feed + 'a>, Fault> {
    let (start, input) =
        peek(decode_text(input)).map_err(|error| Fault::fatal(Place::Start, error))?;
    Ok(if json::recognises(&start) {
        Box::new(json::Json::new(input))
    } else {
        Box::new(Text::new(input, options))
    })
}

pub(crate) struct Text<'a> {
    lines: Lines<'a>,
    options: Options,
    headings: Headings,
    columns: Option<Columns>,
    table: Table,
}

/// What a line holds.
enum Content {
    Route(Prefix, Hop),
    Bgp(Event),
    Nothing,
}

impl<'a> Text<'a> {
    pub fn new(input: impl Read + 'a, options: &Options) -> Self {
        Self {
            lines: Lines::new(input),
            options: options.clone(),
            headings: Headings::default(),
            columns: None,
            table: Table::new("line"),
        }
    }

    /// For a table whose keys are all of `kind`, which need not be IP.
    pub fn of_kind(mut self, kind: KeyKind) -> Self {
        self.table.kinds = vec![kind];
        self
    }

    /// Appends the route of the next line, if it has one, or returns `false` at the end.
    pub fn next_route(
        &mut self,
        routes: &mut Vec<(Prefix, Hop)>,
        tally: &mut Tally,
    ) -> Result<bool, Fault> {
        match self.next_line(tally)? {
            Some(Content::Route(prefix, hop)) => routes.push((prefix, hop)),
            Some(Content::Bgp(_)) => {
                return Err(Fault::fatal(Place::Start, TextError::UnexpectedBgp));
            }
            Some(Content::Nothing) => {}
            None => return Ok(false),
        }
        Ok(true)
    }

    fn next_line(&mut self, tally: &mut Tally) -> Result<Option<Content>, Fault> {
        let Some((number, line)) = self.lines.next_line()? else {
            return Ok(None);
        };
        let refuse = |error: TextError| Fault::recoverable(Place::Line(number), error);
        if bgpdump::recognises(line) {
            tally.records += 1;
            let event = bgpdump::event(line, !self.options.drops_communities).map_err(refuse)?;
            return Ok(Some(event.map_or(Content::Nothing, Content::Bgp)));
        }
        if cells::is_blank(line) {
            return Ok(Some(Content::Nothing));
        }
        match self.headings.classify(line, self.columns.is_some()) {
            LineKind::Row => tally.records += 1,
            LineKind::RepeatedHeading => return Ok(Some(Content::Nothing)),
            LineKind::Heading => {
                match Columns::named_by(line) {
                    Some(columns) => self.columns = Some(columns),
                    None => tally.notes.push(cells::title_note(number, line)),
                }
                return Ok(Some(Content::Nothing));
            }
        }
        let row = match &self.columns {
            Some(columns) => columns.row(line),
            None => Row::unlabelled(line),
        };
        let has_more_words =
            row.hop.contains(char::is_whitespace) || line.starts_with(char::is_alphabetic);
        let added = if self.columns.is_none() && has_more_words && ip_route::recognises(line) {
            let route = KernelRoute::from_line(line);
            self.add_kernel_route(route, number, tally)?
        } else {
            let route = row.parse(self.options.default_hop.as_ref());
            // A multipath route of `ip route` may have only its prefix on its first line.
            let bare = row.hop.is_empty().then(|| line.to_owned());
            match bare {
                Some(line) if self.lines.next_starts_with(NEXT_HOP)? => {
                    self.add_kernel_route(KernelRoute::from_line(&line), number, tally)?
                }
                _ => route.and_then(|route| self.table.add(route, None, number, tally)),
            }
        };
        match added.map_err(refuse)? {
            Some((prefix, hop)) => Ok(Some(Content::Route(prefix, hop))),
            None => Ok(Some(Content::Nothing)),
        }
    }

    /// Reads the lines with the route's next hops too, even if the route is refused.
    fn add_kernel_route(
        &mut self,
        mut route: Result<KernelRoute, TextError>,
        number: u64,
        tally: &mut Tally,
    ) -> Result<Added, Fault> {
        while route.as_ref().map_or(true, KernelRoute::lacks_hop)
            && self.lines.next_starts_with(NEXT_HOP)?
        {
            let Some((_, line)) = self.lines.next_line()? else {
                break;
            };
            if let Ok(parsed) = &mut route
                && let Err(error) = parsed.add_next_hop(line)
            {
                route = Err(error);
            }
        }
        Ok(route.and_then(|route| self.table.add_kernel_route(&route, number, tally)))
    }
}

impl Feed for Text<'_> {
    fn next_batch(&mut self, batch: &mut Vec<Event>, tally: &mut Tally) -> Result<bool, Fault> {
        match self.next_line(tally)? {
            Some(Content::Route(prefix, hop)) => {
                if let Some(network) = prefix.to_network() {
                    batch.push(Event::static_route(network, hop));
                }
            }
            Some(Content::Bgp(event)) => batch.push(event),
            Some(Content::Nothing) => {}
            None => return Ok(false),
        }
        Ok(true)
    }
}
