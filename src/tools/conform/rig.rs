//! A card under test, beside the image that it should hold.

use std::sync::Arc;

use bytes::Bytes;
use tonic::Code;

use super::Breach;
use super::routes::Routes;
use crate::compiler::{Compiler, DoesNotFit, Headroom, Profile, Purpose, Rebuilds, Update};
use crate::fib::{Fib, MutableFib};
use crate::image::Image;
use crate::route::{KeyKind, TableName, quote};
use crate::rpc::proto::{CardStatus, ImagePatch, InstallHeader};
use crate::rpc::{CardClient, IMAGE_V2, PatchStream, RpcError};
use crate::scheme::{DefaultRoute, Schemes};
use crate::tools::check::check_card;

pub(super) const CONTROLLER: &str = "fibforge conform";
/// How many changes make the first image. Any that do not fit the card are left out.
const FIRST_CHANGES: usize = 300;
/// If no patch comes of this many changes, the card's schemes have no room for one.
const MAX_ATTEMPTS: usize = 200;

pub(super) struct Rig {
    pub client: CardClient,
    pub compiler: Compiler,
    profile: Option<Arc<Profile>>,
    routes: Routes,
    /// An image that suits the card, and has no route.
    empty: Bytes,
    /// The highest that the card has seen.
    pub election_id: u64,
    /// The last that the card has reported.
    generation: u64,
}

impl Rig {
    /// Compiles a first image that suits the card, by its engines or else by `schemes`.
    pub fn new(
        client: CardClient,
        status: &CardStatus,
        mut schemes: Schemes,
    ) -> Result<Self, Breach> {
        let text = [&status.hardware, &status.profile]
            .into_iter()
            .find(|text| !text.is_empty());
        let profile = text
            .map(|text| Profile::parse(text))
            .transpose()?
            .map(Arc::new);
        if status.features.iter().any(|feature| feature == IMAGE_V2) {
            schemes = schemes.with_default_route(DefaultRoute::Entry);
        }
        let mut kinds = vec![KeyKind::Ipv4, KeyKind::Ipv6];
        if let Some(profile) = profile.as_ref().filter(|it| !it.engines().is_empty()) {
            schemes = profile.impose(schemes);
            kinds = profile.engines().iter().map(|engine| engine.kind).collect();
        }
        let tables: Vec<Fib> = kinds.iter().copied().map(Fib::empty).collect();
        let admit = |image: &Image, purpose| admit(profile.as_deref(), image, purpose);
        let compiler = Compiler::new(&tables, &schemes, Headroom::IfItFits, &admit)?;
        let mut rig = Self {
            client,
            empty: compiler.image().to_bytes().into(),
            compiler,
            profile,
            routes: Routes::new(kinds),
            election_id: status.election_id,
            generation: status.generation,
        };
        for _ in 0..FIRST_CHANGES {
            rig.change(1, Rebuilds::Allowed);
        }
        Ok(rig)
    }

    /// Changes our own image, and returns the patches, if that is what came of it.
    fn change(&mut self, count: usize, rebuilds: Rebuilds) -> Vec<ImagePatch> {
        let changes: Vec<_> = (0..count).map(|_| self.routes.change()).collect();
        let admit = |image: &Image, purpose| admit(self.profile.as_deref(), image, purpose);
        match self.compiler.apply(&changes, &admit, rebuilds) {
            Ok(Update::Patches(patches)) => patches.into_iter().map(ImagePatch::from).collect(),
            Ok(Update::Rebuilt(_)) | Err(_) => Vec::new(),
        }
    }

    /// Patches our own image by up to `count` changes at once. The card has yet to get them.
    pub fn next_patches(&mut self, count: usize) -> Result<Vec<ImagePatch>, Breach> {
        for attempt in 0..MAX_ATTEMPTS {
            let patches = self.change((count >> attempt.min(8)).max(1), Rebuilds::Forbidden);
            if !patches.is_empty() {
                return Ok(patches);
            }
        }
        Err(Breach::NoPatch)
    }

    pub fn file(&self) -> Bytes {
        self.compiler.image().to_bytes().into()
    }

    pub async fn send_image(
        &mut self,
        file: Bytes,
        election_id: u64,
    ) -> Result<(u64, String), RpcError> {
        let header = InstallHeader {
            election_id,
            patched: true,
            ..InstallHeader::default()
        };
        let installed = self.client.install_file(header, file, |_| {}).await?;
        Ok((installed.generation, installed.digest))
    }

    /// Takes the made-up routes off the card, and gives it its own file back if it had one.
    pub async fn restore(&mut self, own: Option<Bytes>) -> Result<(), RpcError> {
        // A card need not have `Remove`.
        if own.is_none()
            && self
                .client
                .remove(&TableName::default(), self.election_id)
                .await
                .is_ok()
        {
            return Ok(());
        }
        let file = own.unwrap_or_else(|| self.empty.clone());
        self.send_image(file, self.election_id).await?;
        Ok(())
    }

    /// Gives the card our image, as the controller with the highest id.
    pub async fn install(&mut self) -> Result<(), Breach> {
        let (generation, digest) = self.send_image(self.file(), self.election_id).await?;
        self.expect_new(generation, &digest)
    }

    /// Becomes the live controller, with a new id.
    pub async fn take_control(&mut self) -> Result<PatchStream, Breach> {
        self.election_id += 1;
        Ok(self
            .client
            .take_control(self.election_id, CONTROLLER)
            .await?)
    }

    /// Sends the patches that lead to our image.
    pub async fn patch(
        &mut self,
        stream: &mut PatchStream,
        patches: Vec<ImagePatch>,
    ) -> Result<(), Breach> {
        let reply = stream.send(&TableName::default(), patches).await?;
        self.expect_new(reply.generation, &reply.digest)
    }

    /// Checks the reply to a write of our image.
    fn expect_new(&mut self, generation: u64, digest: &str) -> Result<(), Breach> {
        if generation <= self.generation {
            let earlier = self.generation;
            return Err(Breach::Generation {
                earlier,
                generation,
            });
        }
        self.generation = generation;
        expect_digest("its reply", digest, &self.compiler.digest().to_string())
    }

    /// Checks that the card still has the generation of its last reply, and that this is `digest`.
    pub async fn expect_held(&mut self, digest: &str, audit: bool) -> Result<(), Breach> {
        let status = self
            .client
            .table_status(&TableName::default(), audit)
            .await?;
        let source = if audit { "its audit" } else { "its status" };
        expect_digest(source, &status.digest, digest)?;
        if status.generation != self.generation {
            let earlier = self.generation;
            return Err(Breach::StrayGeneration {
                earlier,
                generation: status.generation,
            });
        }
        Ok(())
    }

    pub fn tables(&self) -> Vec<Fib> {
        self.compiler
            .tables()
            .iter()
            .map(MutableFib::to_fib)
            .collect()
    }

    /// Asks the card on both sides of every boundary of `tables`.
    pub async fn expect_answers(&mut self, tables: &[Fib]) -> Result<(), Breach> {
        let check = check_card(&mut self.client, &TableName::default(), tables, 0).await?;
        if check.wrong == 0 {
            return Ok(());
        }
        let example = check.examples.into_iter().next();
        Err(Breach::Answers {
            wrong: check.wrong,
            example: example.unwrap_or_else(|| "they never came".into()),
        })
    }
}

fn admit(profile: Option<&Profile>, image: &Image, purpose: Purpose) -> Result<(), DoesNotFit> {
    profile.map_or(Ok(()), |profile| profile.check(image, purpose))
}

pub(super) fn expect_digest(source: &'static str, found: &str, due: &str) -> Result<(), Breach> {
    if found == due {
        return Ok(());
    }
    Err(Breach::Digest {
        origin: source,
        found: quote(found).to_string(),
        due: due.into(),
    })
}

/// Checks that a call, which `what` describes, has failed with `due`.
pub(super) fn expect_refusal<T>(
    what: &'static str,
    reply: Result<T, RpcError>,
    due: Code,
) -> Result<(), Breach> {
    match reply {
        Ok(_) => Err(Breach::Accepted { what, due }),
        Err(error) if error.code() == Some(due) => Ok(()),
        Err(error) => Err(Breach::WrongCode { what, due, error }),
    }
}
