//! Arguments that several subcommands share.

use std::fs::File;
use std::io::{self, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::Context;

use super::output::warn;
use super::progress;
use crate::feed::AddPath;
use crate::fib::Fib;
use crate::ingest::{Loaded, Loader, Summary};
use crate::route::{Event, Hop, KeyKind, ScopeChoice, View};

/// A mistake on the command line that the parser cannot see by itself.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Usage(pub String);

#[derive(Clone, clap::Args)]
pub(super) struct Inputs {
    /// MRT, BMP, pcap or text, compressed or not; - is standard input. Several apply in order
    #[arg(value_name = "INPUT")]
    paths: Vec<PathBuf>,
    /// A further table: mpls=FILE, ethernet=FILE, or NAME:KIND=FILE with KIND also ipv4 or ipv6
    #[arg(long = "table", value_name = "[NAME:]KIND=INPUT")]
    tables: Vec<FurtherTable>,
    /// Take BGP paths from this peer only
    #[arg(long, value_name = "ADDR")]
    pub peer: Option<IpAddr>,
    /// The view of a BMP stream to take [default: the first of fpm, loc-rib, post-policy and
    /// pre-policy]
    #[arg(long)]
    pub view: Option<View>,
    /// The VRF to take, by its route distinguisher or table number [default: global]
    #[arg(long)]
    pub vrf: Option<String>,
    /// Whether prefixes come with path ids [default: auto]
    #[arg(long, value_name = "MODE")]
    pub add_path: Option<AddPath>,
    /// The router to take from a packet capture [default: the first to send routes]
    #[arg(long, value_name = "ADDR|NAME")]
    sender: Option<String>,
    /// The hop for lines of text that have only a prefix
    #[arg(long, value_name = "HOP")]
    default_hop: Option<Hop>,
    /// Take what is readable of a damaged input, and report what was skipped
    #[arg(long)]
    lenient: bool,
}

#[derive(Debug, Clone)]
pub(super) struct FurtherTable {
    name: String,
    kind: KeyKind,
    path: PathBuf,
}

impl FromStr for FurtherTable {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (table, path) = text
            .split_once('=')
            .ok_or("expected KIND=INPUT or NAME:KIND=INPUT")?;
        let (name, kind) = table.split_once(':').unwrap_or((table, table));
        let kind = KeyKind::ALL
            .into_iter()
            .find(|other| other.name() == kind)
            .ok_or("KIND is mpls, ethernet, ipv4 or ipv6")?;
        Ok(Self {
            name: name.into(),
            kind,
            path: path.into(),
        })
    }
}

impl Inputs {
    /// Reads the inputs, and warns of what was left out.
    pub fn load(&self) -> anyhow::Result<(Vec<Fib>, Summary)> {
        let Loaded {
            tables, summary, ..
        } = self.read_with(self.own_loader()?.without_communities())?;
        Ok((tables, summary))
    }

    /// Each path by itself, with the same options.
    pub fn each(&self) -> impl Iterator<Item = (&Path, Self)> {
        self.paths.iter().map(|path| {
            (
                path.as_path(),
                Self {
                    paths: vec![path.clone()],
                    ..self.clone()
                },
            )
        })
    }

    /// Other inputs, to be read with the same options.
    pub fn with_paths(&self, paths: Vec<PathBuf>) -> Self {
        Self {
            paths,
            ..self.clone()
        }
    }

    pub fn is_empty(&self) -> bool {
        self.paths.is_empty() && self.tables.is_empty()
    }

    pub fn load_for(&self, choice: &ScopeChoice, add_path: AddPath) -> anyhow::Result<Loaded> {
        self.read_with(self.loader(choice, add_path)?)
    }

    fn read_with(&self, mut loader: Loader) -> anyhow::Result<Loaded> {
        for path in &self.paths {
            let (name, input) = open(path)?;
            loader = loader.read(&name, input)?;
        }
        for table in &self.tables {
            let (name, input) = open(&table.path)?;
            loader = loader.read_table(&table.name, table.kind, &name, input)?;
        }
        let loaded = progress::during("selecting routes", || loader.finish_keeping_paths())?;
        tell(&loaded.summary);
        Ok(loaded)
    }

    /// Refuses what cannot be played, before anybody is disturbed.
    pub fn check_playable(&self) -> anyhow::Result<()> {
        if !self.tables.is_empty() {
            anyhow::bail!(Usage("BMP cannot carry a --table".into()));
        }
        self.own_loader()?;
        for path in self.paths.iter().filter(|path| *path != Path::new("-")) {
            path.metadata()
                .with_context(|| path.display().to_string())?;
        }
        Ok(())
    }

    /// Hands the inputs' events to `sink`, in order, and warns of what was left out.
    pub fn play(
        &self,
        mut sink: impl FnMut(Event) -> Result<(), String> + Send,
    ) -> anyhow::Result<()> {
        let mut loader = self.own_loader()?;
        for path in &self.paths {
            let (name, input) = open(path)?;
            loader = loader.play(&name, input, &mut sink)?;
        }
        tell(&loader.into_summary());
        Ok(())
    }

    fn own_loader(&self) -> Result<Loader, Usage> {
        self.loader(
            &ScopeChoice {
                view: self.view,
                vrf: self.vrf.clone(),
            },
            self.add_path.unwrap_or_default(),
        )
    }

    fn loader(&self, choice: &ScopeChoice, add_path: AddPath) -> Result<Loader, Usage> {
        if self.is_empty() {
            return Err(Usage(
                "give at least one INPUT; --help has an example".into(),
            ));
        }
        let loader = Loader::new()
            .peer(self.peer)
            .lenient(self.lenient)
            .choosing(choice.clone(), add_path);
        Ok(loader
            .default_hop(self.default_hop.clone())
            .sender(self.sender.clone()))
    }

    /// Refuses an output that would overwrite one of the inputs.
    pub fn check_output(&self, output: &Path) -> Result<(), Usage> {
        let Ok(target) = output.canonicalize() else {
            return Ok(());
        };
        let mut inputs = self
            .paths
            .iter()
            .chain(self.tables.iter().map(|table| &table.path));
        if inputs.any(|input| input.canonicalize().is_ok_and(|input| input == target)) {
            return Err(Usage(format!(
                "{} is an input, and would be overwritten",
                output.display()
            )));
        }
        Ok(())
    }

    /// The arguments again, not yet quoted for a shell.
    pub fn words(&self) -> Vec<String> {
        let mut words: Vec<String> = self
            .paths
            .iter()
            .map(|path| path.display().to_string())
            .collect();
        for FurtherTable { name, kind, path } in &self.tables {
            words.extend([
                "--table".into(),
                format!("{name}:{}={}", kind.name(), path.display()),
            ]);
        }
        words.extend(
            self.peer
                .iter()
                .flat_map(|peer| ["--peer".into(), peer.to_string()]),
        );
        words.extend(self.view.map(|view| format!("--view={view}")));
        words.extend(self.vrf.as_ref().map(|vrf| format!("--vrf={vrf}")));
        words.extend(
            self.add_path
                .map(|mode| format!("--add-path={mode:?}").to_lowercase()),
        );
        words.extend(
            self.sender
                .as_ref()
                .map(|sender| format!("--sender={sender}")),
        );
        words.extend(
            self.default_hop
                .as_ref()
                .map(|hop| format!("--default-hop={hop}")),
        );
        words.extend(self.lenient.then(|| "--lenient".into()));
        words
    }
}

fn tell(summary: &Summary) {
    summary
        .tally
        .notes
        .iter()
        .chain(&summary.choice_of_source())
        .for_each(|note| warn("note", note));
    summary
        .omissions()
        .iter()
        .for_each(|omission| warn("warning", omission));
}

/// An input's name for messages, and a reader that shows progress.
pub(super) fn open(path: &Path) -> anyhow::Result<(String, Box<dyn Read>)> {
    if path == Path::new("-") {
        return Ok(("standard input".into(), Box::new(io::stdin().lock())));
    }
    let name = path.display().to_string();
    let file = File::open(path).with_context(|| name.clone())?;
    let length = file
        .metadata()
        .ok()
        .filter(|metadata| metadata.is_file())
        .map(|metadata| metadata.len());
    let bar = progress::start(
        format!("reading {}", path.file_name().unwrap_or_default().display()),
        length,
    );
    Ok((name, Box::new(bar.wrap_read(file))))
}
