//! A statement binds or assigns one thing, and an error has a type.

use super::tokens::{Token, list, starts_with};
use super::{Source, assert_none};

/// What follows the tuple that `tokens` start with, if they do.
fn after_tuple(tokens: &[Token]) -> Option<&[Token]> {
    let tuple = list(tokens, "(")?;
    (tuple.items.len() > 1).then_some(tuple.rest)
}

/// Whether a `let` takes apart a tuple that it has only just put together.
fn is_tuple_let(after_let: &[Token]) -> bool {
    let Some(rest) = after_tuple(after_let) else {
        return false;
    };
    let annotation = match rest {
        [colon, tuple @ ..] if colon.text == ":" => after_tuple(tuple),
        _ => None,
    };
    let rest = annotation.unwrap_or(rest);
    if !starts_with(rest, &["="]) {
        return false;
    }
    let value = &rest[1..];
    starts_with(value, &["Default", "::", "default"])
        || after_tuple(value).is_some_and(|end| starts_with(end, &[";"]))
}

fn is_tuple_assignment(statement: &[Token]) -> bool {
    after_tuple(statement).is_some_and(|rest| starts_with(rest, &["="]))
}

fn is_string(kind: &[Token]) -> bool {
    starts_with(kind, &["String"]) || starts_with(kind, &["&", "'", "static", "str"])
}

fn has_string_error(after_result: &[Token]) -> bool {
    let turbofish = usize::from(starts_with(after_result, &["::"]));
    let Some(arguments) = list(&after_result[turbofish..], "<") else {
        return false;
    };
    matches!(arguments.items[..], [_, error] if is_string(error))
}

fn names_string_as_error(after_type: &[Token]) -> bool {
    let is_error =
        starts_with(after_type, &["Err", "="]) || starts_with(after_type, &["Error", "="]);
    is_error && is_string(&after_type[2..])
}

fn offences(source: &Source) -> Vec<String> {
    let mut offences = Vec::new();
    for (index, token) in source.tokens.iter().enumerate() {
        let rest = &source.tokens[index + 1..];
        let what = match token.text.as_str() {
            "let" if is_tuple_let(rest) => "a tuple `let`",
            ";" | "{" | "}" | "=>" if is_tuple_assignment(rest) => "a tuple assignment",
            "Result" if has_string_error(rest) => "a string as an error",
            "type" if names_string_as_error(rest) => "a string as an error",
            _ => continue,
        };
        offences.push(source.offence(rest[0].line, what));
    }
    offences
}

#[test]
fn the_code_is_plain() {
    let mut found = Vec::new();
    for directory in ["src", "tests", "benches", "examples"] {
        found.extend(Source::read_all(directory).iter().flat_map(offences));
    }
    assert_none(&found);
}

#[test]
fn each_offence_is_found() {
    for text in [
        "let (a, mut b) = (f(1, 2), x < y);",
        "let (a, b): (u8, Vec<u8>) = (\n0,\nVec::new(),\n);",
        "let (a, b) = Default::default();",
        "{ (self.a, self.b[0]) = (x, y); }",
        "match x { 0 => (a, b) = f(), }",
        "fn f() -> Result<HashMap<u8, fn() -> u8>, String> {}",
        "fn f() -> Result<\n(u8, u8),\n&'static str,\n> {}",
        "Result::<_, String>::Ok(1)",
        "type Err = String;",
    ] {
        assert_eq!(offences(&Source::new("a.rs", text)).len(), 1, "{text}");
    }
}

#[test]
fn look_alikes_are_allowed() {
    for text in [
        "let (left, right) = text.split_at(1);",
        "let (low, high) = (a + b).overflowing_add(c);",
        "let pair = (a, b);",
        "if let (Some(a), Some(b)) = (x, y) {}",
        "{ (a, b) == (x, y) }",
        "match x { (a, b) => 1 }",
        "fn f() -> Result<(u8, String), Error> {}",
        "fn f() -> io::Result<HashMap<u8, String>> {}",
    ] {
        assert_none(&offences(&Source::new("a.rs", text)));
    }
}
