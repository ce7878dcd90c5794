//! One connection to a card: what the card last said, and the calls that change it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::compilation::ImageFile;
use super::patch_log::LoggedPatch;
use super::report::{CardReport, Holding};
use crate::rpc::proto::InstallHeader;
use crate::rpc::{CardClient, Credentials, HostPort, PatchStream, RpcError};
use crate::server::random;

/// How soon it is noticed that a card was given another image, or that the settings have changed.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

/// What a poll found of a card's memories.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Memories {
    /// Nothing is known against them.
    Sound,
    /// They have changed although the card has taken no write.
    Damaged,
}

pub(super) struct Connection {
    pub client: CardClient,
    /// As it was last polled, and as acknowledgements have changed it since.
    pub card: CardReport,
    pub next_poll: Instant,
    next_audit: Instant,
    /// It is open while this server is in control.
    stream: Option<PatchStream>,
}

impl Connection {
    /// Connects. The first poll is due at once, and is an audit.
    pub async fn open(
        address: &HostPort,
        credentials: Option<&Credentials>,
    ) -> Result<Self, RpcError> {
        let client = CardClient::connect_with(address.as_str(), credentials).await?;
        let now = Instant::now();
        Ok(Self {
            client,
            card: CardReport::default(),
            next_poll: now,
            next_audit: now,
            stream: None,
        })
    }

    /// Reads the card's status. About once an `audit_interval`, the card hashes its memories first.
    pub async fn poll(&mut self, audit_interval: Duration) -> Result<Memories, RpcError> {
        let now = Instant::now();
        let before = self.card.holds;
        if now >= self.next_audit {
            self.card = self.client.audit().await?.into();
            self.next_audit = now + random::shorten(audit_interval, 0.25);
        } else {
            self.card = self.client.status().await?.into();
        }
        self.next_poll = Instant::now() + POLL_INTERVAL;
        if self.election_id() != Some(self.card.claim.election_id) {
            self.give_up_control();
        }

        let after = self.card.holds;
        if before.generation > 0 && after.generation == before.generation && after != before {
            // The card's plain status hides the damage, so only an audit can tell when it is gone.
            self.next_audit = now;
            return Ok(Memories::Damaged);
        }
        Ok(Memories::Sound)
    }

    /// The id under which this server is in control, if it is.
    pub fn election_id(&self) -> Option<u64> {
        self.stream.as_ref().map(PatchStream::election_id)
    }

    pub async fn take_control(
        &mut self,
        election_id: u64,
        controller: &str,
    ) -> Result<(), RpcError> {
        self.stream = Some(self.client.take_control(election_id, controller).await?);
        // The last controller may have written until just now.
        self.next_audit = Instant::now();
        Ok(())
    }

    pub fn give_up_control(&mut self) {
        self.stream = None;
    }

    /// Returns once the card is forwarding with the patches. Without control it sends nothing.
    pub async fn send_patches(&mut self, patches: &[Arc<LoggedPatch>]) -> Result<(), RpcError> {
        if let Some(stream) = &mut self.stream {
            let request = patches.iter().map(|patch| patch.wire.clone()).collect();
            let reply = stream.send(request).await?;
            self.card.holds = Holding::new(reply.generation, &reply.digest);
        }
        Ok(())
    }

    /// Returns once the card is forwarding with the image. Without control it sends nothing.
    pub async fn install(&mut self, file: &ImageFile) -> Result<(), RpcError> {
        if let Some(election_id) = self.election_id() {
            let header = InstallHeader {
                election_id,
                patched: file.is_patched,
                ..InstallHeader::default()
            };
            let installed = self
                .client
                .install_file(header, file.bytes.clone(), |_| {})
                .await?;
            self.card.holds = Holding::new(installed.generation, &installed.digest);
        }
        Ok(())
    }
}
