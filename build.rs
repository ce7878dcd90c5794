//! Generates the gRPC code. `protox` parses the .proto files, so that no `protoc` is needed.

#[cfg(not(feature = "full"))]
fn main() {}

#[cfg(feature = "full")]
fn main() -> Result<(), Box<dyn std::error::Error>> {
    use std::path::PathBuf;
    use std::{env, fs};

    use prost::Message;

    println!("cargo::rerun-if-changed=proto");
    let descriptors = protox::compile(
        ["fibforge/v1/card.proto", "fibforge/v1/controller.proto"],
        ["proto"],
    )?;
    // Reflection serves these to clients such as grpcurl.
    fs::write(
        PathBuf::from(env::var("OUT_DIR")?).join("descriptors.bin"),
        descriptors.encode_to_vec(),
    )?;

    // Reports print these as JSON.
    let reports = [
        "CardStatus",
        "TableStatus",
        "MemoryStatus",
        "ResourceUse",
        "ControllerStatus",
        "FeedStatus",
        "FeedTable",
        "PeerStatus",
        "CardLink",
        "KernelStatus",
        "HeldTable",
        "NamedTable",
        "ReleaseResponse",
        "ResyncResponse",
        "LoadSnapshotResponse",
        "Explanation",
        "CandidatePath",
        "CardTrace",
        "MemoryRead",
        "DecodedField",
        "CardContents",
        "FreezeResponse",
        "Route",
        "RouteHistory",
        "RouteChange",
        "Timeline",
        "TimelineEntry",
    ];
    let mut builder = tonic_prost_build::configure().bytes(".").btree_map(".");
    for name in reports {
        builder = builder.message_attribute(
            format!(".fibforge.v1.{name}"),
            "#[derive(serde::Serialize)]",
        );
    }
    // The page puts these in its URLs.
    for name in [
        "RoutesRequest",
        "HistoryRequest",
        "TimelineRequest",
        "ExplainRequest",
    ] {
        builder = builder.message_attribute(
            format!(".fibforge.v1.{name}"),
            "#[derive(serde::Deserialize)] #[serde(default)]",
        );
    }
    builder.compile_fds(descriptors)?;
    Ok(())
}
