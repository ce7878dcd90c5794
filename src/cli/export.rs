//! `fibforge export`: writes an image, or patches between two sets of routes, for hardware tools.

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::bail;

use super::args::Inputs;
use super::output::{Level, count, number, short, warn};
use super::schemes::{DefaultEntry, SchemeChoice};
use super::usage::UsageError;
use super::{Output, progress};
use crate::fib::Fib;
use crate::scheme::dataplane::Dataplane;
use crate::tools::export::{Export, Format, History, Manifest};

/// Write memories, parameters, test vectors and patches for hardware tools
#[derive(clap::Args)]
#[command(
    override_usage = "fibforge export [OPTIONS] -o <DIR> <IMAGE>\n       \
        fibforge export [OPTIONS] -o <DIR> --from <INPUT>... --to <INPUT>...",
    after_help = "Examples:\n  fibforge export table.fib --format coe -o memories\n  \
        fibforge export --from rib.mrt --to rib.mrt updates.mrt --scheme range -o memories",
    mut_arg("paths", |arg| {
        arg.long("from").num_args(1..).requires("to").display_order(0)
            .help("In place of an image: the routes to start from")
    })
)]
pub(super) struct Args {
    /// The image to export
    #[arg(
        required_unless_present = "paths",
        conflicts_with_all = ["Inputs", "SchemeChoice", "DefaultEntry", "to", "batch"]
    )]
    image: Option<PathBuf>,
    /// The directory to write to. It is made if need be
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
    /// The format of the memories' files
    #[arg(long, default_value = "readmemh")]
    format: Format,
    /// The most test vectors for a table [default: three for each of its ranges]
    #[arg(long, value_name = "N")]
    vectors: Option<NonZeroUsize>,
    /// All of the later routes, to which patches will lead. Several inputs apply in order
    #[arg(long, value_name = "INPUT", num_args = 1.., display_order = 0)]
    to: Vec<PathBuf>,
    /// The changed routes that go into one patch
    #[arg(long, value_name = "N", default_value = "16")]
    batch: NonZeroUsize,
    #[command(flatten)]
    from: Inputs,
    #[command(flatten)]
    schemes: SchemeChoice,
    #[command(flatten)]
    default_entry: DefaultEntry,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let manifest = match &args.image {
        Some(image) => export(&args, &Dataplane::load(image)?, None)?,
        None => {
            let history = make_patches(&args)?;
            export(&args, &history.start, Some(&history))?
        }
    };
    out.report(&manifest, |manifest, out| {
        print(manifest, &args.output, out)
    })?;
    Ok(ExitCode::SUCCESS)
}

fn make_patches(args: &Args) -> anyhow::Result<History> {
    if args.schemes.is_auto() {
        bail!(UsageError::AutoSchemeForPatches);
    }
    let (from, _) = args.from.load()?;
    let (to, _) = args.from.with_paths(args.to.clone()).load()?;
    if total_routes(&to) < total_routes(&from) / 2 {
        warn(
            Level::Warning,
            "the patches withdraw most routes; to apply updates, give --to the dump and then the \
             updates",
        );
    }
    let _spinner = progress::start("making patches", None);
    Ok(History::new(
        &from,
        &to,
        &args.default_entry.applied_to(args.schemes.schemes()),
        args.batch.get(),
    )?)
}

fn total_routes(tables: &[Fib]) -> usize {
    tables.iter().map(|table| table.routes().len()).sum()
}

fn export(
    args: &Args,
    dataplane: &Dataplane,
    history: Option<&History>,
) -> anyhow::Result<Manifest> {
    let export = Export {
        dataplane,
        history,
        format: args.format,
        max_vectors: args.vectors.map_or(usize::MAX, NonZeroUsize::get),
    };
    let _spinner = progress::start("exporting", None);
    Ok(export.write(&args.output)?)
}

fn print(manifest: &Manifest, directory: &Path, out: &mut Output) -> io::Result<()> {
    for table in &manifest.tables {
        write!(
            out,
            "{:9} {}, {}",
            table.name,
            table.scheme,
            count(table.vectors.count, "vector")
        )?;
        if let Some(patches) = &table.patches {
            write!(
                out,
                "; patches: {}, for {}",
                number(patches.list.count),
                count(patches.changes, "change")
            )?;
        }
        writeln!(out)?;
    }
    writeln!(out)?;
    let rows = manifest.memories.iter().map(|memory| {
        [
            memory.file.clone(),
            memory.kind.into(),
            number(memory.width),
            number(memory.used),
            number(memory.depth),
        ]
    });
    out.table(["file", "kind", ">width", ">used", ">depth"], rows)?;
    writeln!(
        out,
        "\nwrote {}, from the image with digest {}",
        directory.display(),
        short(manifest.digest)
    )
}
