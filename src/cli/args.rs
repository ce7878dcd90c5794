//! The arguments that name input files and say how to read them, which most subcommands share.

use std::error::Error;
use std::fs::File;
use std::io::{self, Read};
use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use anyhow::{Context, bail};
use clap::ValueEnum;

use super::output::{Level, warn};
use super::progress;
use super::usage::UsageError;
use crate::feed::{AddPath, Dialect};
use crate::fib::Fib;
use crate::ingest::{LoadError, Loaded, Loader, Summary};
use crate::route::{Event, Hop, KeyKind, ScopeChoice, TableName, TimeError, Timestamp, View};
use crate::server::config::Config;

#[derive(Clone, clap::Args)]
pub(super) struct Inputs {
    /// MRT, BMP, pcap or text, compressed or not; - is standard input. Several apply in order
    #[arg(value_name = "INPUT")]
    paths: Vec<PathBuf>,
    /// A further table: mpls=FILE, ethernet=FILE, or NAME:KIND=FILE with KIND also ipv4 or ipv6.
    /// With --server or --card, a NAME alone is one of theirs
    #[arg(long = "table", value_name = "[NAME:]KIND=INPUT")]
    tables: Vec<TableArg>,
    /// Take BGP paths from this peer only
    #[arg(long, value_name = "ADDR")]
    pub peer: Option<IpAddr>,
    /// The view of a BMP stream to take [default: the first of fpm, loc-rib, bgp, post-policy and
    /// pre-policy]
    #[arg(long)]
    pub view: Option<View>,
    /// The VRF to take, by its name, route distinguisher or table number [default: global]. Given
    /// more than once, each VRF of a recording becomes a table, such as vrf-65000:7
    #[arg(long = "vrf", value_name = "VRF")]
    vrfs: Vec<String>,
    /// Make a table of every VRF of a recording
    #[arg(long, conflicts_with = "vrfs")]
    all_vrfs: bool,
    /// Whether prefixes come with path ids [default: auto]
    #[arg(long, value_name = "MODE")]
    pub add_path: Option<AddPath>,
    /// The router to take from a packet capture [default: the first to send routes]
    #[arg(long, value_name = "ADDR|NAME")]
    sender: Option<String>,
    /// The format of text inputs [default: told from their first lines]
    #[arg(long, value_name = "FORMAT")]
    input_format: Option<Dialect>,
    /// The hop for lines of text that have only a prefix
    #[arg(long, value_name = "HOP")]
    default_hop: Option<Hop>,
    /// Take what is readable of a damaged input, and report what was skipped
    #[arg(long)]
    lenient: bool,
    /// Stop each log at this time: RFC 3339, seconds since 1970, or a span back from now such as 15m
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
}

/// The value of `--table`.
#[derive(Debug, Clone)]
enum TableArg {
    Further(FurtherTable),
    /// One of a server's or a card's.
    Named(TableName),
}

impl FromStr for TableArg {
    type Err = FurtherTableError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(name) => Ok(Self::Named(name)),
            Err(_) => text.parse().map(Self::Further),
        }
    }
}

#[derive(Debug, Clone)]
struct FurtherTable {
    name: String,
    kind: KeyKind,
    path: PathBuf,
}

#[derive(Debug, thiserror::Error)]
enum FurtherTableError {
    #[error("expected KIND=INPUT or NAME:KIND=INPUT")]
    NoInput,
    #[error("KIND is mpls, ethernet, ipv4 or ipv6")]
    UnknownKind,
}

impl FromStr for FurtherTable {
    type Err = FurtherTableError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (table, path) = text.split_once('=').ok_or(FurtherTableError::NoInput)?;
        // A table that is given no name is called after its kind.
        let (name, kind_name) = table.split_once(':').unwrap_or((table, table));
        let kind = KeyKind::ALL
            .into_iter()
            .find(|kind| kind.name() == kind_name)
            .ok_or(FurtherTableError::UnknownKind)?;
        Ok(Self {
            name: name.into(),
            kind,
            path: path.into(),
        })
    }
}

/// A step in playing the inputs.
pub(super) enum Played {
    Before { input: usize },
    Event(Event),
}

impl Inputs {
    /// The main inputs, without those of `--table`.
    pub fn paths(&self) -> &[PathBuf] {
        &self.paths
    }

    /// Other inputs, to be read with the same options.
    pub fn with_paths(&self, paths: Vec<PathBuf>) -> Self {
        Self {
            paths,
            ..self.clone()
        }
    }

    /// Takes out the name that `--table` gives of a server's or a card's table.
    pub fn take_table_name(&mut self) -> Option<TableName> {
        let index = self
            .tables
            .iter()
            .position(|table| matches!(table, TableArg::Named(_)))?;
        match self.tables.remove(index) {
            TableArg::Named(name) => Some(name),
            TableArg::Further(_) => None,
        }
    }

    fn further_tables(&self) -> impl Iterator<Item = &FurtherTable> {
        self.tables.iter().filter_map(|table| match table {
            TableArg::Further(table) => Some(table),
            TableArg::Named(_) => None,
        })
    }

    pub fn has_several_vrfs(&self) -> bool {
        self.all_vrfs || self.vrfs.len() > 1
    }

    /// The view and the one VRF that were chosen.
    pub fn scope(&self) -> Result<ScopeChoice, UsageError> {
        if self.has_several_vrfs() {
            return Err(UsageError::SeveralVrfs);
        }
        Ok(ScopeChoice {
            view: self.view,
            vrf: self.vrfs.first().cloned(),
        })
    }

    pub fn is_empty(&self) -> bool {
        self.paths.is_empty() && self.tables.is_empty()
    }

    /// Reads the inputs into tables, and warns of what was left out.
    pub fn load(&self) -> anyhow::Result<(Vec<Fib>, Summary)> {
        self.load_with_backup(false)
    }

    /// Like [`Self::load`]. With `backup`, the routes have their path lists.
    pub fn load_with_backup(&self, backup: bool) -> anyhow::Result<(Vec<Fib>, Summary)> {
        if !self.has_several_vrfs() {
            let loaded = self.read_with(
                self.loader()?.without_details().backup(backup),
                Loader::finish_keeping_paths,
            )?;
            return Ok((loaded.tables, loaded.summary));
        }
        let choice = ScopeChoice {
            view: self.view,
            vrf: None,
        };
        let loader = self.loader_for(choice, self.add_path.unwrap_or_default())?;
        let (tables, summary) = self
            .read_all(loader.without_details().backup(backup))?
            .finish_vrfs(&self.vrfs)?;
        warn_of_omissions(&summary);
        Ok((tables, summary))
    }

    /// Like [`Self::load`], but also keeps every path, with all its attributes.
    pub fn load_with_paths(&self) -> anyhow::Result<Loaded> {
        self.read_with(self.loader()?, Loader::finish_keeping_paths)
    }

    /// Like [`Self::load_with_paths`], for a server, whose config has `--view`, `--vrf` and
    /// `--add-path` merged into it.
    pub fn load_for(&self, config: &Config) -> anyhow::Result<Loaded> {
        let loader = self.loader_for(
            config.settings.source.scope.clone(),
            config.endpoints.add_path,
        )?;
        if config.settings.tables.is_empty() {
            return self.read_with(loader, Loader::finish_keeping_paths);
        }
        if !self.tables.is_empty() && !config.settings.has_table(&TableName::default()) {
            bail!(UsageError::FurtherWithoutDefault);
        }
        self.read_with(loader, Loader::finish_keeping_scopes)
    }

    /// Refuses inputs that cannot be played, so that no listener is contacted in vain.
    pub fn check_playable(&self) -> anyhow::Result<()> {
        if !self.tables.is_empty() {
            bail!(UsageError::TableOverBmp);
        }
        if self.paths.is_empty() {
            bail!(UsageError::NoInput);
        }
        for path in self.paths.iter().filter(|path| !is_standard_stream(path)) {
            path.metadata()
                .with_context(|| path.display().to_string())?;
        }
        Ok(())
    }

    /// Hands the inputs' events to `sink` in order, and warns of what was left out.
    pub fn play<E: Into<Box<dyn Error + Send + Sync>>>(
        &self,
        mut sink: impl FnMut(Event) -> Result<(), E> + Send,
    ) -> anyhow::Result<()> {
        self.play_in_turn(|played| match played {
            Played::Event(event) => sink(event),
            Played::Before { .. } => Ok(()),
        })
    }

    /// The same, and tells `sink` of each input before opening it, which may wait for a pipe.
    pub fn play_in_turn<E: Into<Box<dyn Error + Send + Sync>>>(
        &self,
        mut sink: impl FnMut(Played) -> Result<(), E> + Send,
    ) -> anyhow::Result<()> {
        let mut loader = self.loader()?;
        for (index, path) in self.paths.iter().enumerate() {
            sink(Played::Before { input: index })
                .map_err(|cause| anyhow::Error::from_boxed(cause.into()))?;
            let (name, input) = open(path)?;
            loader = loader.play(&name, input, &mut |event| sink(Played::Event(event)))?;
        }
        warn_of_omissions(&loader.into_summary());
        Ok(())
    }

    /// Refuses an output that would overwrite one of the inputs.
    pub fn check_output(&self, output: &Path) -> Result<(), UsageError> {
        let further_paths = self.further_tables().map(|table| &table.path);
        for input in self.paths.iter().chain(further_paths) {
            if is_same_file(input, output) {
                return Err(UsageError::OverwritesInput(output.into()));
            }
        }
        Ok(())
    }

    /// The words of a command line that gives these arguments, not yet quoted for a shell.
    pub fn words(&self) -> Vec<String> {
        let mut words = Vec::new();
        for path in &self.paths {
            words.push(path.display().to_string());
        }
        for FurtherTable { name, kind, path } in self.further_tables() {
            words.push("--table".into());
            words.push(format!("{name}:{}={}", kind.name(), path.display()));
        }
        if let Some(peer) = self.peer {
            words.push("--peer".into());
            words.push(peer.to_string());
        }
        if let Some(view) = self.view {
            words.push(format!("--view={view}"));
        }
        for vrf in &self.vrfs {
            words.push(format!("--vrf={vrf}"));
        }
        if self.all_vrfs {
            words.push("--all-vrfs".into());
        }
        if let Some(mode) = self.add_path {
            words.push(format!("--add-path={mode:?}").to_lowercase());
        }
        if let Some(sender) = &self.sender {
            words.push(format!("--sender={sender}"));
        }
        if let Some(format) = self
            .input_format
            .as_ref()
            .and_then(ValueEnum::to_possible_value)
        {
            words.push(format!("--input-format={}", format.get_name()));
        }
        if let Some(hop) = &self.default_hop {
            words.push(format!("--default-hop={hop}"));
        }
        if self.lenient {
            words.push("--lenient".into());
        }
        words.extend(self.until.map(|time| format!("--until={}", time.exactly())));
        words
    }

    fn loader(&self) -> Result<Loader, UsageError> {
        self.loader_for(self.scope()?, self.add_path.unwrap_or_default())
    }

    fn loader_for(&self, choice: ScopeChoice, add_path: AddPath) -> Result<Loader, UsageError> {
        if self.is_empty() {
            return Err(UsageError::NoInput);
        }
        if self.further_tables().count() < self.tables.len() {
            return Err(UsageError::TableWithoutInput);
        }
        Ok(Loader::new()
            .peer(self.peer)
            .lenient(self.lenient)
            .until(self.until)
            .choosing(choice, add_path)
            .dialect(self.input_format)
            .default_hop(self.default_hop.clone())
            .sender(self.sender.clone()))
    }

    fn read_with(
        &self,
        loader: Loader,
        finish: fn(Loader) -> Result<Loaded, LoadError>,
    ) -> anyhow::Result<Loaded> {
        let loader = self.read_all(loader)?;
        let loaded = progress::during("selecting routes", || finish(loader))?;
        warn_of_omissions(&loaded.summary);
        Ok(loaded)
    }

    fn read_all(&self, mut loader: Loader) -> anyhow::Result<Loader> {
        for path in &self.paths {
            let (name, input) = open(path)?;
            loader = loader.read(&name, input)?;
        }
        for table in self.further_tables() {
            let (name, input) = open(&table.path)?;
            loader = loader.read_table(&table.name, table.kind, &name, input)?;
        }
        Ok(loader)
    }
}

pub(super) fn parse_time(text: &str) -> Result<Timestamp, TimeError> {
    Timestamp::parse(text, Timestamp::now())
}

fn warn_of_omissions(summary: &Summary) {
    for note in &summary.tally.notes {
        warn(Level::Note, note);
    }
    if let Some(note) = summary.choice_of_source() {
        warn(Level::Note, note);
    }
    for omission in summary.omissions() {
        warn(Level::Warning, omission);
    }
}

/// Whether `path` is `-`, which stands for standard input or output.
pub(super) fn is_standard_stream(path: &Path) -> bool {
    path == Path::new("-")
}

/// Whether both paths exist and resolve to the same one.
pub(super) fn is_same_file(one: &Path, other: &Path) -> bool {
    match (one.canonicalize(), other.canonicalize()) {
        (Ok(one), Ok(other)) => one == other,
        _ => false,
    }
}

/// Opens an input. Returns its name for messages, and a reader that shows progress.
pub(super) fn open(path: &Path) -> anyhow::Result<(String, Box<dyn Read>)> {
    if is_standard_stream(path) {
        return Ok(("standard input".into(), Box::new(io::stdin().lock())));
    }
    let name = path.display().to_string();
    let file = File::open(path).with_context(|| name.clone())?;
    let length = match file.metadata() {
        Ok(metadata) if metadata.is_file() => Some(metadata.len()),
        _ => None,
    };
    let file_name = path.file_name().unwrap_or_default().display();
    let bar = progress::start(format!("reading {file_name}"), length);
    Ok((name, Box::new(bar.wrap_read(file))))
}
