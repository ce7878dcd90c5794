//! Just enough of Rust's syntax for the rules: tokens, bracketed lists and paths.
//!
//! The input is code that compiles, so brackets are balanced and literals are closed.

/// The only operators that the rules must tell from their first character.
const OPERATORS: [&str; 4] = ["::", "->", "=>", "=="];
/// The text of every string and character literal.
const LITERAL: &str = "\"\"";

pub struct Token {
    pub text: String,
    pub line: usize,
}

pub fn tokenize(text: &str) -> Vec<Token> {
    let mut tokens = Vec::new();
    let mut line = 1;
    let mut rest = text;
    while let Some(first) = rest.chars().next() {
        let mut keep = |text: &str| {
            let text = text.to_owned();
            tokens.push(Token { text, line });
        };
        let length = if first.is_whitespace() {
            first.len_utf8()
        } else if let Some(length) = comment_length(rest) {
            length
        } else if let Some(length) = literal_length(rest) {
            keep(LITERAL);
            length
        } else {
            let length = word_or_operator_length(rest);
            keep(&rest[..length]);
            length
        };
        line += rest[..length].matches('\n').count();
        rest = &rest[length..];
    }
    tokens
}

fn comment_length(text: &str) -> Option<usize> {
    if text.starts_with("//") {
        Some(text.find('\n').unwrap_or(text.len()))
    } else if text.starts_with("/*") {
        Some(text.find("*/")? + 2)
    } else {
        None
    }
}

fn literal_length(text: &str) -> Option<usize> {
    let unprefixed = text.strip_prefix(['b', 'c']).unwrap_or(text);
    let rest = if let Some(raw) = unprefixed.strip_prefix('r') {
        let quoted = raw.trim_start_matches('#');
        let end = format!("\"{}", &raw[..raw.len() - quoted.len()]);
        quoted.strip_prefix('"')?.split_once(&end)?.1
    } else if let Some(contents) = unprefixed.strip_prefix('"') {
        after_quote(contents, '"')?
    } else {
        let contents = unprefixed.strip_prefix('\'')?;
        let is_lifetime = !contents.starts_with('\\') && contents.chars().nth(1) != Some('\'');
        if is_lifetime {
            return None;
        }
        after_quote(contents, '\'')?
    };
    Some(text.len() - rest.len())
}

/// What follows the first `quote` that is not escaped.
fn after_quote(text: &str, quote: char) -> Option<&str> {
    let mut characters = text.chars();
    loop {
        let character = characters.next()?;
        if character == quote {
            return Some(characters.as_str());
        }
        if character == '\\' {
            characters.next();
        }
    }
}

fn word_or_operator_length(text: &str) -> usize {
    let word_length = text.len() - text.trim_start_matches(is_word_character).len();
    if word_length > 0 {
        word_length
    } else if OPERATORS.iter().any(|operator| text.starts_with(operator)) {
        2
    } else {
        text.ceil_char_boundary(1)
    }
}

fn is_word_character(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}

/// Whether the first tokens have these texts.
pub fn starts_with(tokens: &[Token], texts: &[&str]) -> bool {
    let first = tokens.iter().take(texts.len());
    first.map(|token| &token.text).eq(texts)
}

/// Items between brackets, with commas between them.
pub struct List<'a> {
    pub items: Vec<&'a [Token]>,
    /// What follows the closing bracket.
    pub rest: &'a [Token],
}

/// The list that `tokens` start with, if they start with the bracket `open`.
pub fn list<'a>(tokens: &'a [Token], open: &str) -> Option<List<'a>> {
    if !starts_with(tokens, &[open]) {
        return None;
    }
    // Outside a list of types, `<` and `>` may be comparisons.
    let holds_types = open == "<";
    let mut items = Vec::new();
    let mut item_start = 1;
    let mut depth = 0;
    for (index, token) in tokens.iter().enumerate() {
        match token.text.as_str() {
            "(" | "[" | "{" => depth += 1,
            ")" | "]" | "}" => depth -= 1,
            "<" if holds_types => depth += 1,
            ">" if holds_types => depth -= 1,
            "," if depth == 1 => {
                items.push(&tokens[item_start..index]);
                item_start = index + 1;
            }
            _ => {}
        }
        if depth == 0 {
            if item_start < index {
                items.push(&tokens[item_start..index]);
            }
            let rest = &tokens[index + 1..];
            return Some(List { items, rest });
        }
    }
    None
}

/// A name or a path, in a `use` or anywhere else.
pub struct Path<'a> {
    pub segments: Vec<&'a str>,
    /// What follows `as`.
    pub alias: Option<&'a str>,
    pub line: usize,
    /// How many `mod name { … }` blocks of the file it is in.
    pub inline_modules: usize,
}

/// Every path, with `a::{b, c}` spelled out as `a::b` and `a::c`.
pub fn paths(tokens: &[Token]) -> Vec<Path<'_>> {
    let mut found = Vec::new();
    let mut rest = tokens;
    while let Some(first) = rest.first() {
        if first.text == "mod"
            && let Some(body) = list(&rest[2..], "{")
        {
            for mut path in paths(&rest[2..rest.len() - body.rest.len()]) {
                path.inline_modules += 1;
                found.push(path);
            }
            rest = body.rest;
        } else if first.text.starts_with(is_word_character) {
            rest = read_tree(rest, Vec::new(), &mut found);
        } else {
            rest = &rest[1..];
        }
    }
    found
}

/// Adds the paths that `tokens` start with, each behind `segments`. Returns what follows them.
fn read_tree<'a>(
    tokens: &'a [Token],
    mut segments: Vec<&'a str>,
    found: &mut Vec<Path<'a>>,
) -> &'a [Token] {
    if let Some(group) = list(tokens, "{") {
        for item in group.items {
            read_tree(item, segments.clone(), found);
        }
        return group.rest;
    }
    segments.push(&tokens[0].text);
    let rest = &tokens[1..];
    if starts_with(rest, &["::"]) {
        return read_tree(&rest[1..], segments, found);
    }
    let alias = match rest {
        [keyword, alias, ..] if keyword.text == "as" => Some(alias.text.as_str()),
        _ => None,
    };
    found.push(Path {
        segments,
        alias,
        line: tokens[0].line,
        inline_modules: 0,
    });
    rest
}

#[test]
fn comments_and_literals_hide_their_contents() {
    let sample = r##"a // b
        /* c */ "d \" e" r#"f " g"# b'"' '\'' &'h é::i"##;
    let tokens = tokenize(sample);
    let texts: Vec<&str> = tokens.iter().map(|token| token.text.as_str()).collect();
    assert_eq!(texts.join(" "), r#"a "" "" "" "" & ' h é :: i"#);
    assert_eq!(tokens[1].line, 2);
}

#[test]
fn groups_of_paths_are_spelled_out() {
    let tokens = tokenize("a::{b::{self, C}, d::*,}; e::f(g)");
    let spelled: Vec<String> = paths(&tokens)
        .iter()
        .map(|path| path.segments.join("::"))
        .collect();
    assert_eq!(spelled, ["a::b::self", "a::b::C", "a::d::*", "e::f", "g"]);
}
