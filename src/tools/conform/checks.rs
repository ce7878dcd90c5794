//! What a card must do. Each check starts from a card that holds the rig's image.

use bytes::Bytes;
use tonic::Code;

use super::Breach;
use super::rig::{CONTROLLER, Rig, expect_digest, expect_refusal};
use crate::image::Image;
use crate::route::{TableName, hop_or_dash};
use crate::rpc::proto::patch_step::Step;
use crate::rpc::proto::{ImagePatch, PatchStep, WriteWords};
use crate::scheme::dataplane::Dataplane;

const ROUNDS: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Check {
    Install,
    Lookups,
    BadImages,
    Patches,
    BadPatches,
    ReadBack,
    Fencing,
}

impl Check {
    pub const ALL: [Self; 7] = [
        Self::Install,
        Self::Lookups,
        Self::BadImages,
        Self::Patches,
        Self::BadPatches,
        Self::ReadBack,
        Self::Fencing,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Install => "takes an image",
            Self::Lookups => "answers lookups",
            Self::BadImages => "refuses bad images",
            Self::Patches => "takes patches",
            Self::BadPatches => "refuses bad patches",
            Self::ReadBack => "reads its memories back",
            Self::Fencing => "obeys the highest election id",
        }
    }

    pub async fn run(self, rig: &mut Rig) -> Result<(), Breach> {
        rig.install().await?;
        match self {
            Self::Install => {
                rig.expect_held(&rig.compiler.digest().to_string(), false)
                    .await
            }
            Self::Lookups => lookups(rig).await,
            Self::BadImages => bad_images(rig).await,
            Self::Patches => patches(rig).await,
            Self::BadPatches => bad_patches(rig).await,
            Self::ReadBack => read_back(rig).await,
            Self::Fencing => fencing(rig).await,
        }
    }
}

/// On a stream, in one packed batch, and as text.
async fn lookups(rig: &mut Rig) -> Result<(), Breach> {
    let tables = rig.tables();
    rig.expect_answers(&tables).await?;
    let dataplane = Dataplane::new(rig.compiler.image().clone())?;
    for fib in &tables {
        let keys: Vec<_> = fib.iter().map(|(prefix, _)| prefix.last()).collect();
        if keys.is_empty() {
            continue;
        }
        let packed = rig.client.lookup(fib.name(), &keys).await?;
        let as_text = rig.client.lookup_text(&keys).await?;
        for (index, (key, found)) in keys.iter().zip(packed.hops()).enumerate() {
            let due = hop_or_dash(dataplane.lookup(*key)).to_string();
            let found = [
                hop_or_dash(found).to_string(),
                as_text.get(index).cloned().unwrap_or_default(),
            ];
            if let Some(found) = found.iter().find(|found| **found != due) {
                let example = format!("{key}: the routes say {due}, the card {found:?}");
                return Err(Breach::Answers { wrong: 1, example });
            }
        }
    }
    Ok(())
}

async fn bad_images(rig: &mut Rig) -> Result<(), Breach> {
    let file = rig.file();
    let mut flipped = file.to_vec();
    flipped[file.len() / 2] ^= 1;
    for (what, bad) in [
        ("an image with a flipped bit", flipped.into()),
        ("half an image", file.slice(..file.len() / 2)),
        ("a file that is no image", Bytes::from_static(b"no image")),
    ] {
        let reply = rig.send_image(bad, rig.election_id).await;
        expect_refusal(what, reply, Code::InvalidArgument)?;
        rig.expect_held(&rig.compiler.digest().to_string(), false)
            .await?;
    }
    rig.expect_answers(&rig.tables()).await
}

/// Lone changes, batches, and several patches in one request.
async fn patches(rig: &mut Rig) -> Result<(), Breach> {
    let mut stream = rig.take_control().await?;
    for round in 0..ROUNDS {
        let mut patches = Vec::new();
        for _ in 0..=round % 3 {
            patches.extend(rig.next_patches(1 << (round % 4))?);
        }
        rig.patch(&mut stream, patches).await?;
        rig.expect_answers(&rig.tables()).await?;
        // A later write may cover up one that was lost.
        rig.expect_held(&rig.compiler.digest().to_string(), true)
            .await?;
    }
    Ok(())
}

/// After each refusal the card must be as it was, and take the sound patch.
async fn bad_patches(rig: &mut Rig) -> Result<(), Breach> {
    type Spoil = fn(&mut ImagePatch);
    let faults: [(&str, Code, Spoil); 3] = [
        (
            "a patch for another image",
            Code::FailedPrecondition,
            |patch| patch.base = vec![0; 32].into(),
        ),
        (
            "a patch that promises a false digest",
            Code::InvalidArgument,
            |patch| patch.result = vec![0; 32].into(),
        ),
        (
            "a patch that writes out of bounds",
            Code::InvalidArgument,
            |patch| patch.steps.push(stray_write()),
        ),
    ];
    for (what, due, spoil) in faults {
        let digest = rig.compiler.digest().to_string();
        let tables = rig.tables();
        let sound = rig.next_patches(1)?;
        let mut bad = sound[0].clone();
        spoil(&mut bad);
        let reply = rig
            .take_control()
            .await?
            .send(&TableName::default(), vec![bad])
            .await;
        expect_refusal(what, reply, due)?;
        rig.expect_held(&digest, true).await?;
        rig.expect_answers(&tables).await?;

        let mut stream = rig.take_control().await?;
        rig.patch(&mut stream, sound).await?;
        rig.expect_answers(&rig.tables()).await?;
    }
    Ok(())
}

fn stray_write() -> PatchStep {
    let write = WriteWords {
        memory: 0,
        address: 1 << 40,
        count: 1,
        words: vec![0; 4].into(),
    };
    PatchStep {
        step: Some(Step::Write(write)),
    }
}

async fn read_back(rig: &mut Rig) -> Result<(), Breach> {
    let mut stream = rig.take_control().await?;
    for _ in 0..ROUNDS {
        let patches = rig.next_patches(4)?;
        rig.patch(&mut stream, patches).await?;
    }
    let digest = rig.compiler.digest().to_string();
    rig.expect_held(&digest, true).await?;
    let pulled = rig.client.pull(&TableName::default()).await?;
    expect_digest("the header of its Pull", &pulled.digest, &digest)?;
    let image = Image::from_bytes(&pulled.file)?;
    expect_digest(
        "the file that it reads back",
        &image.digest().to_string(),
        &digest,
    )
}

async fn fencing(rig: &mut Rig) -> Result<(), Breach> {
    let digest = rig.compiler.digest().to_string();
    let mut deposed = rig.take_control().await?;
    let mut stream = rig.take_control().await?;
    let id = rig.election_id;
    let patches = rig.next_patches(1)?;

    let reply = deposed.send(&TableName::default(), patches.clone()).await;
    expect_refusal(
        "a patch from a controller that has been outbid",
        reply,
        Code::Aborted,
    )?;
    let reply = rig.client.take_control(id - 1, CONTROLLER).await;
    expect_refusal(
        "a new stream with a lower election id",
        reply,
        Code::Aborted,
    )?;
    let reply = rig.client.take_control(id, "another controller").await;
    expect_refusal(
        "a second controller with the same election id",
        reply,
        Code::Aborted,
    )?;
    let reply = rig.send_image(rig.file(), id - 1).await;
    expect_refusal("an image with a lower election id", reply, Code::Aborted)?;
    let reply = rig.send_image(rig.file(), 0).await;
    expect_refusal(
        "an image without an id, under a live controller",
        reply,
        Code::Aborted,
    )?;
    rig.expect_held(&digest, false).await?;

    let status = rig.client.status().await?;
    if status.election_id != id || status.controller != CONTROLLER {
        return Err(Breach::Claim { election_id: id });
    }
    rig.patch(&mut stream, patches).await
}
