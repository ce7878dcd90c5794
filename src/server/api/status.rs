//! The server's status: the core's, with that of the targets and the election.

use std::collections::BTreeMap;
use std::time::Duration;

use super::{Controller, convert};
use crate::route::{TableName, Timestamp};
use crate::rpc::proto::{CardLink, ControllerStatus, NamedTable, ResourceUse};
use crate::server::core::CoreStatus;
use crate::server::health::{Concern, Health, Severity, TABLES_SHOWN};
use crate::server::tables::NoSuchTable;
use crate::server::targets::TargetName;
use crate::server::targets::cards::ManagedCard;

type NamedTables<'a> = BTreeMap<&'a TableName, NamedTable>;

impl Controller {
    /// The status of all tables.
    pub fn status(&self) -> ControllerStatus {
        let core = self.core.status().clone();
        self.status_from(&core, None)
    }

    /// The status of one table, or with `None` of all.
    pub fn status_of(&self, table: Option<&TableName>) -> Result<ControllerStatus, NoSuchTable> {
        let core = self.core.status().clone();
        if table.is_some() {
            core.meant(table)?;
        }
        Ok(self.status_from(&core, table))
    }

    fn status_from(&self, core: &CoreStatus, asked: Option<&TableName>) -> ControllerStatus {
        let main = core.meant(asked).ok();
        let mut status = convert::core_status(core, main.and_then(|name| core.tables.get(name)));
        let shown = core
            .tables
            .iter()
            .filter(|(name, _)| asked.is_none_or(|asked| asked == *name));
        let mut named: NamedTables<'_> = shown
            .map(|(name, table)| (name, convert::named_table(name, table)))
            .collect();
        let backlog = self.core.lag();
        for card in self.fleet.cards() {
            if asked.is_none_or(|table| card.slot(table).is_some()) {
                let frozen_since = self.fleet.frozen_since(&card.address);
                status.cards.push(CardLink {
                    frozen_since: convert::or_empty(frozen_since),
                    contents: card.contents(asked).map(Into::into),
                    ..card_link(&card, core, asked, backlog, &mut named)
                });
            }
        }
        if let Some(image) = main.and_then(|table| self.fleet.newest_image(table)) {
            status.digest = image.digest.to_string();
            status.tables = image.tables.iter().map(Into::into).collect();
        }
        if let Some(balance) = main.and_then(|table| self.core.history.balance(table)) {
            status.routes = balance.routes;
            status.history_since = balance.earliest.to_string();
        }
        for kernel in self.kernels.all() {
            if let Some(table) = named.get_mut(&kernel.table) {
                let kernel = table.kernel.insert((&*kernel).into());
                table.routes = if table.cards == 0 {
                    kernel.routes
                } else {
                    table.routes
                };
            }
        }
        status.kernel = main.and_then(|name| named.get(name)?.kernel);
        if asked.is_none() {
            status.route_changes = core.route_changes;
            status.held_withdrawals = named.values().map(|table| table.held_withdrawals).sum();
        }
        if !self.config.settings().tables.is_empty() {
            status.named_tables = named.into_values().collect();
        }
        let health = self.health(core, asked);
        status.ready = health.is_ready;
        status.server_ready = core.health.is_ready;
        status.time = Timestamp::now().to_string();
        status.alarms = health.lines(Severity::Alarm);
        status.notes = health.lines(Severity::Note);
        status.role = self.election.role().to_string();
        status.table = asked.map(TableName::to_string).unwrap_or_default();
        status
    }

    fn health(&self, core: &CoreStatus, asked: Option<&TableName>) -> Health {
        let mut health = core.health.clone();
        if let Some(table) = asked.and_then(|name| core.tables.get(name)) {
            health.clone_from(&table.health);
            health.concerns.extend_from_slice(&core.common_concerns);
        }
        self.with_targets(health, asked)
    }

    /// The core's health, with what concerns the targets and the election.
    pub(super) fn with_targets(&self, mut health: Health, asked: Option<&TableName>) -> Health {
        let concerns = &mut health.concerns;
        for card in self.fleet.cards() {
            if asked.is_some_and(|table| card.slot(table).is_none()) {
                continue;
            }
            let name = TargetName::Card(card.address.clone());
            let frozen_since = self.fleet.frozen_since(&card.address);
            concerns.extend(frozen_since.map(|since| Concern::Frozen(name.clone(), since)));
            for alarm in card.alarms(asked) {
                concerns.push(Concern::Target(name.clone(), alarm));
            }
            concerns.extend(
                card.leftovers()
                    .map(|tables| Concern::Leftovers(name, tables)),
            );
        }
        concerns.extend(self.election.alarm().map(Concern::Election));
        let kernels = self.kernels.all();
        let shown = kernels
            .iter()
            .filter(|kernel| asked.is_none_or(|table| *table == kernel.table));
        let alarms =
            shown.map(|kernel| (TargetName::Kernel(kernel.settings.table), kernel.alarms()));
        let mut troubled = alarms.filter(|(_, alarms)| !alarms.is_empty());
        for (name, alarms) in troubled.by_ref().take(TABLES_SHOWN) {
            concerns.extend(
                alarms
                    .into_iter()
                    .map(|alarm| Concern::Target(name.clone(), alarm)),
            );
        }
        if let more @ 1.. = troubled.count() {
            concerns.push(Concern::Likewise(more, Severity::Alarm));
        }
        health
    }
}

/// A card with one of its slots or all, each of which is also counted in `named`.
fn card_link(
    card: &ManagedCard,
    core: &CoreStatus,
    asked: Option<&TableName>,
    backlog: Duration,
    named: &mut NamedTables<'_>,
) -> CardLink {
    let target = card.runner.status();
    let slots = card.slots(asked);
    let totals = card.totals(asked);
    let mut whole = CardLink {
        in_sync: target.failure.is_none() && !slots.is_empty(),
        installs: totals.installs,
        patches: totals.patches,
        patch_bytes: totals.patch_bytes,
        failures: totals.failures,
        proofs: totals.proofs,
        failed_proofs: totals.failed_proofs,
        ..convert::bare_link(&card.address, &target)
    };
    for slot in &slots {
        let table = core.tables.get(&slot.table);
        let objection = table.and_then(|table| table.objections.first());
        let behind_since = table.and_then(|table| table.behind_since);
        let backlog = behind_since.map_or(backlog, |since| backlog.max(since.elapsed()));
        let link = convert::slot_link(&card.address, slot.status(&target), objection, backlog);
        if let Some(table) = named.get_mut(&slot.table) {
            table.routes = table
                .routes
                .max(link.tables.iter().map(|family| family.routes).sum());
            table.cards += 1;
            table.cards_in_sync += u32::from(link.in_sync);
        }
        if slot.table.is_default() || slots.len() == 1 {
            whole.generation = link.generation;
            whole.digest.clone_from(&link.digest);
            whole.tables.clone_from(&link.tables);
        }
        add_slot(&mut whole, link);
    }
    whole
}

fn add_slot(whole: &mut CardLink, slot: CardLink) {
    // Times of one form sort as text.
    let rank = |link: &CardLink| {
        (
            !link.last_proof_failure.is_empty(),
            link.last_proof_at.clone(),
        )
    };
    if rank(&slot) > rank(whole) {
        whole.last_proof_at.clone_from(&slot.last_proof_at);
        whole
            .last_proof_failure
            .clone_from(&slot.last_proof_failure);
    }
    for (first, next) in [
        (&mut whole.error, slot.error),
        (&mut whole.held, slot.held),
        (&mut whole.profile, slot.profile),
        (&mut whole.last_install_cause, slot.last_install_cause),
    ] {
        if first.is_empty() {
            *first = next;
        }
    }
    whole.compressed |= slot.compressed;
    whole.table_count += 1;
    whole.in_sync &= slot.in_sync;
    whole.lag = whole.lag.max(slot.lag);
    whole.lag_seconds = whole.lag_seconds.max(slot.lag_seconds);
    whole.memory_bytes += slot.memory_bytes;
    whole.waiting += slot.waiting;
    whole.punted += slot.punted;
    if whole.waiting_prefixes.is_empty() {
        whole.waiting_prefixes = slot.waiting_prefixes;
    }
    for part in slot.usage {
        let is_same = |total: &&mut ResourceUse| total.resource == part.resource;
        match whole.usage.iter_mut().find(is_same) {
            Some(total) => total.used += part.used,
            None => whole.usage.push(part),
        }
    }
}
