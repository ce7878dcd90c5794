//! What a terminal adds to a command's output: colours, pagers and prompts.

use super::lines::BYTE_ORDER_MARK;

const ESCAPE: u8 = 0x1b;
const BACKSPACE: u8 = 0x08;
const BELL: u8 = 0x07;
const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();
/// The format of a text is told from this many lines.
const LINES_SAMPLED: usize = 200;
/// IOS overwrites its pager with this many spaces, which a log without backspaces keeps.
const PAGER_BLANKS: usize = 9;
const MAX_PROMPT_BYTES: usize = 100;

/// How each pager's prompt starts and ends.
const PAGERS: [(&[u8], &[u8]); 3] = [
    (b"--More", b"--"),
    (b"---(more", b")---"),
    (b"<--- More", b"--->"),
];

/// Shows lines as a terminal would have.
#[derive(Debug, Default)]
pub(super) struct Screen {
    line: Vec<u8>,
    is_at_pager: bool,
}

impl Screen {
    pub fn show<'a>(&'a mut self, line: &'a [u8]) -> &'a [u8] {
        let is_plain = line.is_ascii() && memchr::memchr2(ESCAPE, BACKSPACE, line).is_none();
        let line = if is_plain {
            line
        } else {
            render(line, &mut self.line);
            &self.line
        };
        let rest = after_pager(line);
        let line = rest.unwrap_or(line);
        if rest.is_some() || !line.trim_ascii().is_empty() {
            self.is_at_pager = line.trim_ascii().is_empty();
        }
        line
    }

    /// Whether the last thing shown is a pager's prompt, so that the output is not whole.
    pub fn is_at_pager(&self) -> bool {
        self.is_at_pager
    }
}

fn render(mut line: &[u8], shown: &mut Vec<u8>) {
    shown.clear();
    // Files that were joined keep their byte-order marks.
    while let Some(rest) = line.strip_prefix(BYTE_ORDER_MARK) {
        line = rest;
    }
    while let [byte, rest @ ..] = line {
        line = match *byte {
            ESCAPE => after_escape(rest),
            BACKSPACE => {
                shown.pop();
                rest
            }
            _ if line.starts_with(NO_BREAK_SPACE) => {
                shown.push(b' ');
                &line[NO_BREAK_SPACE.len()..]
            }
            byte => {
                shown.push(byte);
                rest
            }
        };
    }
}

/// Skips a control sequence, such as a colour, or a window's title (ECMA-48, 5.4 and 8.3.89).
fn after_escape(sequence: &[u8]) -> &[u8] {
    let end = match sequence {
        [b'[', rest @ ..] => rest.iter().position(|byte| (b'@'..=b'~').contains(byte)),
        [b']', rest @ ..] => rest.iter().position(|byte| *byte == BELL),
        _ => return sequence.get(1..).unwrap_or_default(),
    };
    end.map_or(&[], |end| &sequence[end + 2..])
}

fn after_pager(line: &[u8]) -> Option<&[u8]> {
    let line = line.trim_ascii_start();
    let (start, end) = PAGERS.iter().find(|(start, _)| line.starts_with(start))?;
    let line = &line[start.len()..];
    let rest = &line[memchr::memmem::find(line, end)? + end.len()..];
    let blanks = rest.iter().take_while(|byte| **byte == b' ').count();
    Some(&rest[blanks.min(PAGER_BLANKS)..])
}

/// The first lines of a text that are neither blank nor prompts, as they would show.
pub(super) fn first_lines(head: &[u8]) -> Vec<String> {
    let mut screen = Screen::default();
    let mut lines = Vec::new();
    for line in head.split(|byte| b"\r\n".contains(byte)) {
        let line = screen.show(line).trim_ascii();
        let text = String::from_utf8_lossy(line);
        let is_noise = line.starts_with(b"#") || Prompt::parse(line).is_some();
        if !line.is_empty() && !is_noise && !is_decoration(&text) {
            lines.push(text.into_owned());
        }
        if lines.len() == LINES_SAMPLED {
            break;
        }
    }
    lines
}

/// Whether a line is a Markdown fence, or what Junos prints above its prompt.
pub(super) fn is_decoration(line: &str) -> bool {
    let starts = [
        "```",
        "{master",
        "{primary",
        "{backup",
        "{secondary",
        "[edit",
    ];
    starts.iter().any(|start| line.starts_with(start))
}

/// A prompt, with the command that was typed at it.
#[derive(Debug)]
pub(super) struct Prompt {
    /// The machine's name. It may be empty.
    pub host: String,
    /// The VRF or table that the command names.
    pub vrf: Option<String>,
}

impl Prompt {
    /// Routes have such signs too, as in `B>* 10.0.0.0/8`, so a command must be a known one.
    pub fn parse(line: &[u8]) -> Option<Self> {
        let start = &line[..line.len().min(MAX_PROMPT_BYTES)];
        if start
            .first()
            .is_none_or(|byte| b"* \t0123456789".contains(byte))
        {
            return None;
        }
        let sign = memchr::memchr3(b'#', b'>', b'$', start)?;
        let command = line[sign + 1..].trim_ascii();
        if command
            .first()
            .is_some_and(|byte| !byte.is_ascii_alphabetic())
        {
            return None;
        }
        let name = str::from_utf8(&line[..sign]).ok()?;
        let command = str::from_utf8(command).ok()?;
        let is_name = !name.contains([' ', '\t', ',', ';', '|', '*']) || name.starts_with('[');
        let is_prompt = match command.split_whitespace().next() {
            Some(word) => is_command(word),
            None => name.len() != 1,
        };
        (is_name && is_prompt).then(|| Self {
            host: host(name).to_owned(),
            vrf: named_vrf(command),
        })
    }
}

fn is_command(word: &str) -> bool {
    let commands = [
        "sh",
        "sho",
        "show",
        "do",
        "run",
        "en",
        "enable",
        "term",
        "terminal",
        "set",
        "exit",
        "quit",
        "logout",
        "sudo",
        "doas",
        "cat",
        "ip",
        "route",
        "netstat",
        "vtysh",
        "birdc",
        "birdc6",
        "gobgp",
        "bgpctl",
        "bgpdump",
        "bgpreader",
    ];
    commands.contains(&word)
}

/// The machine in `r1(config)`, `user@r1:~` or `[user@r1 tmp]`.
fn host(name: &str) -> &str {
    let name = name.split_once('@').map_or(name, |(_, rest)| rest);
    name.split(['(', ':', ' ']).next().unwrap_or(name)
}

fn named_vrf(command: &str) -> Option<String> {
    let mut words = command
        .split([' ', '"', '\''])
        .filter(|word| !word.is_empty());
    words.find(|word| ["vrf", "table", "view"].contains(word))?;
    let name = words.next().filter(|name| !["all", "*"].contains(name))?;
    Some(name.to_owned())
}
