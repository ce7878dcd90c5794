//! Decides who may write, as gRIBI does: the highest election id wins.

use tonic::Status;

const MAX_NAME_BYTES: usize = 128;

#[derive(Debug, Default)]
pub(super) struct Arbitration {
    /// The highest that the card has seen.
    pub election_id: u64,
    /// Who has used that id, if anyone has since the card started.
    holder: String,
    /// The stream of patches that it has open, if any.
    stream: Option<u64>,
}

impl Arbitration {
    pub fn live_controller(&self) -> Option<&str> {
        self.stream.map(|_| self.holder.as_str())
    }

    pub fn check_install(&self, election_id: u64, force: bool) -> Result<(), Status> {
        match self.live_controller() {
            _ if election_id > 0 => self.check_id(election_id),
            Some(controller) if !force => Err(Status::aborted(format!(
                "the card is under the live controller {controller}; --force installs all the same"
            ))),
            _ => Ok(()),
        }
    }

    pub fn check_stream(&self, election_id: u64, controller: &str) -> Result<(), Status> {
        if election_id == 0
            || controller.len() > MAX_NAME_BYTES
            || controller.contains(char::is_control)
        {
            return Err(Status::invalid_argument(format!(
                "patches need an election id, and a controller's name of up to {MAX_NAME_BYTES} printable bytes"
            )));
        } else if election_id == self.election_id
            && !["", controller].contains(&self.holder.as_str())
        {
            return Err(Status::aborted(format!(
                "election id {election_id} is that of {}",
                self.holder
            )));
        }
        self.check_id(election_id)
    }

    /// Notes an id that has passed its check. A higher one ends the last holder's control.
    pub fn raise(&mut self, election_id: u64) {
        if election_id > self.election_id {
            *self = Self {
                election_id,
                ..Self::default()
            };
        }
    }

    pub fn open(&mut self, stream: u64, controller: &str) {
        controller.clone_into(&mut self.holder);
        self.stream = Some(stream);
    }

    pub fn close(&mut self, stream: u64) {
        self.stream.take_if(|open| *open == stream);
    }

    fn check_id(&self, election_id: u64) -> Result<(), Status> {
        if election_id >= self.election_id {
            return Ok(());
        }
        Err(Status::aborted(format!(
            "election id {election_id} is below the card's {}",
            self.election_id
        )))
    }
}
