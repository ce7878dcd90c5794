//! `fibforge manual`

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::CommandFactory;
use clap_complete::Shell;
use clap_mangen::Man;
use serde_json::json;

use super::output::count;
use super::{Cli, Outcome, Output};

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

pub(super) fn run(args: Args, out: &mut Output) -> Outcome {
    let mut program = Cli::command().disable_help_subcommand(true);
    program.build();
    let mut files = Vec::new();
    for command in [&program].into_iter().chain(program.get_subcommands()) {
        let (name, page) = man_page(command)?;
        files.push(write(&args.output.join("man/man1").join(name), &page)?);
    }
    for (shell, path) in COMPLETIONS {
        let mut script = Vec::new();
        clap_complete::generate(shell, &mut program, "fibforge", &mut script);
        files.push(write(&args.output.join(path), &script)?);
    }
    out.report(&json!({ "files": files }), |_, out| {
        writeln!(
            out,
            "wrote {} under {}",
            count(files.len() as u64, "file"),
            args.output.display()
        )
    })?;
    Ok(true)
}

/// Its file name and its text. The examples get a section in which their lines stay as they are.
fn man_page(command: &clap::Command) -> io::Result<(String, Vec<u8>)> {
    let examples = command
        .get_after_help()
        .map(ToString::to_string)
        .unwrap_or_default();
    let man = Man::new(command.clone().after_help(None::<&str>))
        .source(concat!("fibforge ", env!("CARGO_PKG_VERSION")));
    let mut page = Vec::new();
    man.render(&mut page)?;
    writeln!(page, ".SH EXAMPLES\n.nf")?;
    for line in examples.lines().filter(|line| !line.starts_with("Example")) {
        writeln!(
            page,
            "\\&{}",
            line.trim_start().replace('\\', "\\e").replace('-', "\\-")
        )?;
    }
    writeln!(page, ".fi")?;
    Ok((man.get_filename(), page))
}

fn write(path: &Path, content: &[u8]) -> anyhow::Result<String> {
    let name = path.display().to_string();
    let written = path
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::write(path, content));
    written.context(name.clone()).map(|()| name)
}
