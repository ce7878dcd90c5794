//! Tables, as typed or as a spreadsheet saves them. The lines of `ip route` and of `bgpdump -m`
//! show their own form, so they may stand among the rows.

mod row;

use row::{Columns, Row};

use super::cells::{self, Headings, LineKind};
use super::collectors::bgpdump;
use super::given::Rank;
use super::hosts::ip_route::{self, KernelRoute};
use super::table::Table;
use super::{Dialect, Line, Reader, TextError, words};
use crate::feed::{Options, Place};
use crate::route::Hop;

pub(super) struct Plain {
    dialect: Dialect,
    default_hop: Option<Hop>,
    keeps_details: bool,
    headings: Headings,
    columns: Option<Columns>,
    /// A route that the lines of `ip route` below it may add to, and where it is.
    pending: Option<(Place, Pending)>,
    /// Where the last row's first cell ended.
    destination_end: usize,
}

enum Pending {
    Kernel(KernelRoute),
    /// A row without a hop, as the first line of a multipath route can be.
    Bare(String),
    /// A route that has been refused, whose further lines go with it.
    Refused,
}

impl Reader for Plain {
    fn read(&mut self, line: &str, table: &mut Table) -> Result<Line, TextError> {
        let text = line.trim_start();
        if ip_route::continues(text) && self.pending.is_some() {
            self.add_to_pending(text, table);
            return Ok(Line::Route);
        }
        self.finish(table)?;
        if bgpdump::recognises(text) {
            let event = bgpdump::event(text, self.keeps_details, &mut table.time)?;
            table.record(event);
            return Ok(Line::Route);
        }
        if cells::is_blank(text) {
            return Ok(Line::Heading);
        }
        match self.headings.classify(text, self.columns.is_some()) {
            LineKind::Row => {}
            LineKind::RepeatedHeading => return Ok(Line::Heading),
            LineKind::Heading => {
                match Columns::named_by(line) {
                    Some(columns) => self.columns = Some(columns),
                    None => table.note(cells::title_note(table.place, text)),
                }
                return Ok(Line::Heading);
            }
        }
        match &self.columns {
            Some(columns) => self.add_row(&columns.row(line)?, table)?,
            None => self.read_unlabelled(line, table)?,
        }
        Ok(Line::Route)
    }

    fn finish(&mut self, table: &mut Table) -> Result<(), TextError> {
        let Some((place, pending)) = self.pending.take() else {
            return Ok(());
        };
        let present = std::mem::replace(&mut table.place, place);
        let added = match pending {
            Pending::Kernel(route) => route.add_to(table),
            Pending::Bare(line) => self.add_row(&Row::unlabelled(&line), table),
            Pending::Refused => Ok(()),
        };
        if let Err(error) = added {
            table.refuse(error);
        }
        table.place = present;
        Ok(())
    }
}

impl Plain {
    pub fn new(dialect: Dialect, options: &Options) -> Self {
        Self {
            dialect,
            default_hop: options.default_hop.clone(),
            keeps_details: !options.drops_details,
            headings: Headings::default(),
            columns: None,
            pending: None,
            destination_end: usize::MAX,
        }
    }

    fn read_unlabelled(&mut self, line: &str, table: &mut Table) -> Result<(), TextError> {
        let text = line.trim_start();
        let row = Row::unlabelled(text);
        if self.is_kernel_route(text, &row) {
            self.pending = Some((table.place, Pending::Refused));
            let route = KernelRoute::from_line(text)?;
            self.pending = Some((table.place, Pending::Kernel(route)));
            return Ok(());
        }
        let indentation = line.len() - text.len();
        if indentation > self.destination_end && !row.destination.contains('/') {
            return Err(TextError::MayContinue);
        }
        self.destination_end = indentation + row.destination.len();
        if row.hop.is_empty() {
            self.pending = Some((table.place, Pending::Bare(text.into())));
            return Ok(());
        }
        self.add_row(&row, table)
    }

    fn is_kernel_route(&self, line: &str, row: &Row<'_>) -> bool {
        // `ip -N` gives a route's type as a number, which in any other table is a label.
        if words::is_number(row.destination) {
            return self.dialect == Dialect::IpRoute;
        }
        let has_more_words =
            row.hop.contains(char::is_whitespace) || line.starts_with(char::is_alphabetic);
        has_more_words && ip_route::recognises(line)
    }

    fn add_row(&self, row: &Row<'_>, table: &mut Table) -> Result<(), TextError> {
        if row.continues {
            let path = row.path(None)?;
            return table.add_member(path.ok_or(TextError::NoRouteAbove)?);
        }
        table.close();
        if let Some(name) = row.vrf {
            table
                .section()
                .enter(if name.is_empty() { "default" } else { name });
        }
        let (prefix, path) = row.parse(self.default_hop.as_ref())?;
        // bgp.tools lists each origin of a prefix.
        table.begin(
            prefix,
            (self.dialect == Dialect::BgpTools).then(Rank::default),
        );
        table.add(path)
    }

    fn add_to_pending(&mut self, line: &str, table: &mut Table) {
        let Some((place, pending)) = self.pending.take() else {
            return;
        };
        let route = match pending {
            Pending::Kernel(route) => Ok(route),
            Pending::Bare(first) => KernelRoute::from_line(&first),
            Pending::Refused => {
                self.pending = Some((place, Pending::Refused));
                return;
            }
        };
        let pending = match route.and_then(|mut route| route.add_line(line).map(|()| route)) {
            Ok(route) => Pending::Kernel(route),
            Err(error) => {
                table.refuse(error);
                Pending::Refused
            }
        };
        self.pending = Some((place, pending));
    }
}
