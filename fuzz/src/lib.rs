//! What every fuzz target checks.

use fibforge::{Fib, Loader};
use libfuzzer_sys::Corpus;

/// An input is either refused in one clean line, or gives routes that survive being printed.
///
/// One that `is_of_format` rejects is dropped, so that each target stays with its own parser.
pub fn check(input: &[u8], is_of_format: bool) -> Corpus {
    if !is_of_format {
        return Corpus::Reject;
    }
    let load = |loader: Loader, input: &[u8]| loader.read("input", input)?.finish();
    let lenient = load(Loader::new().lenient(true), input);
    let tables = match load(Loader::new(), input) {
        Ok(tables) => tables,
        Err(error) => {
            let message = error.to_string();
            assert!(message.starts_with("input: "), "{message:?}");
            assert!(!message.contains(char::is_control), "{message:?}");
            return Corpus::Keep;
        }
    };
    assert_eq!(lenient.unwrap(), tables);

    let mut printed = String::new();
    for (prefix, hop) in tables.iter().flat_map(Fib::iter) {
        printed += &format!("{prefix} {hop}\n");
    }
    match load(Loader::new(), printed.as_bytes()) {
        Ok(reread) => assert_eq!(reread, tables),
        // A feed may carry a gateway such as 255.0.0.0, which text refuses on purpose.
        Err(error) => assert!(error.to_string().contains("has a netmask"), "{error}"),
    }
    Corpus::Keep
}
