//! Decides who may write, as gRIBI does: the highest election id wins.

use std::collections::BTreeSet;

const MAX_NAME_BYTES: usize = 128;

/// Why a client may not write.
#[derive(Debug, thiserror::Error)]
pub(super) enum ArbitrationError {
    #[error(
        "patches need an election id, and a controller's name of up to {MAX_NAME_BYTES} printable bytes"
    )]
    MalformedClaim,
    #[error(
        "the card is under the live controller {controller}; `fibforge freeze` makes that let go, and --force installs all the same"
    )]
    UnderControl { controller: String },
    #[error("election id {election_id} is that of {holder}")]
    IdTaken { election_id: u64, holder: String },
    #[error("election id {election_id} is below the card's {highest}")]
    IdTooLow { election_id: u64, highest: u64 },
}

/// Tells one stream of patches from all others.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct StreamId(pub u64);

#[derive(Debug, Default)]
pub(super) struct Arbitration {
    /// The highest election id that the card has seen, or 0.
    election_id: u64,
    /// Who has used that id, if anyone has since the card started.
    holder: Option<Holder>,
}

#[derive(Debug)]
struct Holder {
    name: String,
    /// The streams of patches that it has open.
    streams: BTreeSet<StreamId>,
}

impl Arbitration {
    pub fn election_id(&self) -> u64 {
        self.election_id
    }

    /// The name of the highest id's holder, while it has a stream open.
    pub fn live_controller(&self) -> Option<&str> {
        let holder = self.holder.as_ref()?;
        (!holder.streams.is_empty()).then_some(holder.name.as_str())
    }

    /// An install without an election id is an operator's. Unless it is forced, it must not
    /// overwrite the work of a live controller.
    pub fn check_install(&self, election_id: u64, force: bool) -> Result<(), ArbitrationError> {
        if election_id > 0 {
            return self.check_id(election_id);
        }
        match self.live_controller() {
            Some(controller) if !force => Err(ArbitrationError::UnderControl {
                controller: controller.into(),
            }),
            _ => Ok(()),
        }
    }

    /// Checks a request on a stream of patches. Two controllers may not share an id.
    pub fn check_stream(&self, election_id: u64, controller: &str) -> Result<(), ArbitrationError> {
        if election_id == 0
            || controller.len() > MAX_NAME_BYTES
            || controller.contains(char::is_control)
        {
            return Err(ArbitrationError::MalformedClaim);
        }
        // A holder that gave no name cannot be told from another, so it reserves nothing.
        if election_id == self.election_id
            && let Some(holder) = &self.holder
            && !holder.name.is_empty()
            && holder.name != controller
        {
            return Err(ArbitrationError::IdTaken {
                election_id,
                holder: holder.name.clone(),
            });
        }
        self.check_id(election_id)
    }

    /// Notes an id that has passed its check. A higher one ends the last holder's control.
    pub fn raise(&mut self, election_id: u64) {
        if election_id > self.election_id {
            self.election_id = election_id;
            self.holder = None;
        }
    }

    /// Makes the owner of a stream the live controller.
    pub fn open(&mut self, stream: StreamId, controller: &str) {
        if let Some(holder) = &mut self.holder
            && holder.name == controller
        {
            holder.streams.insert(stream);
            return;
        }
        self.holder = Some(Holder {
            name: controller.into(),
            streams: BTreeSet::from([stream]),
        });
    }

    /// Notes that a stream has ended. If another has taken over meanwhile, nothing changes.
    pub fn close(&mut self, stream: StreamId) {
        if let Some(holder) = &mut self.holder {
            holder.streams.remove(&stream);
        }
    }

    fn check_id(&self, election_id: u64) -> Result<(), ArbitrationError> {
        if election_id < self.election_id {
            return Err(ArbitrationError::IdTooLow {
                election_id,
                highest: self.election_id,
            });
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_controller_is_live_until_its_last_stream_has_closed() {
        for [first, last] in [[1, 2], [2, 1]] {
            let mut arbitration = Arbitration::default();
            arbitration.open(StreamId(1), "server");
            arbitration.open(StreamId(2), "server");

            arbitration.close(StreamId(first));
            assert_eq!(arbitration.live_controller(), Some("server"));
            arbitration.close(StreamId(last));
            assert_eq!(arbitration.live_controller(), None);
        }
    }
}
