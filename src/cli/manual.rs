//! `fibforge manual`: writes man pages and shell completions from the parser's own definitions.

use std::fs;
use std::io::{self, Write};
use std::iter;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;
use serde::Serialize;

use super::output::count;
use super::{Cli, Output};

/// Where each shell looks for completions, under a `share` directory.
const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions/fibforge"),
    (Shell::Zsh, "zsh/site-functions/_fibforge"),
    (Shell::Fish, "fish/vendor_completions.d/fibforge.fish"),
];

/// Write man pages, and completions for bash, zsh and fish
#[derive(clap::Args)]
#[command(after_help = "Example:\n  fibforge manual -o ~/.local/share")]
pub(super) struct Args {
    /// A `share` directory
    #[arg(short, long, value_name = "DIR")]
    output: PathBuf,
}

#[derive(Serialize)]
struct Report {
    files: Vec<String>,
}

/// A file to write, with its path under the `share` directory.
struct Document {
    path: PathBuf,
    content: Vec<u8>,
}

pub(super) fn run(args: Args, out: &mut Output) -> anyhow::Result<ExitCode> {
    let mut files = Vec::new();
    for document in documents()? {
        let path = args.output.join(&document.path);
        let name = path.display().to_string();
        write_with_parents(&path, &document.content).with_context(|| name.clone())?;
        files.push(name);
    }
    out.report(&Report { files }, |report, out| {
        let files = count(report.files.len(), "file");
        writeln!(out, "wrote {files} under {}", args.output.display())
    })?;
    Ok(ExitCode::SUCCESS)
}

fn documents() -> io::Result<Vec<Document>> {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    let mut documents = Vec::new();
    for command in iter::once(&program).chain(program.get_subcommands()) {
        documents.push(man_page(command)?);
    }
    for (shell, path) in COMPLETIONS {
        let mut content = Vec::new();
        clap_complete::generate(shell, &mut program, "fibforge", &mut content);
        documents.push(Document {
            path: path.into(),
            content,
        });
    }
    Ok(documents)
}

/// Renders a command's page. Its examples get a section of their own, which keeps their lines.
fn man_page(command: &clap::Command) -> io::Result<Document> {
    let examples = command
        .get_after_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let man = Man::new(command.clone().after_help(None::<&str>))
        .source(concat!("fibforge ", env!("CARGO_PKG_VERSION")));
    let mut content = Vec::new();
    man.render(&mut content)?;
    writeln!(content, ".SH EXAMPLES\n.nf")?;
    for line in examples.lines().filter(|line| !line.starts_with("Example")) {
        writeln!(content, "{}", escape_for_roff(line.trim_start()))?;
    }
    writeln!(content, ".fi")?;
    Ok(Document {
        path: Path::new("man/man1").join(man.get_filename()),
        content,
    })
}

/// Keeps roff from reading a line as a request, or changing its backslashes and hyphens.
fn escape_for_roff(line: &str) -> String {
    format!("\\&{}", line.replace('\\', "\\e").replace('-', "\\-"))
}

fn write_with_parents(path: &Path, content: &[u8]) -> io::Result<()> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    fs::write(path, content)
}
