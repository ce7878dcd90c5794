//! Tables, and what routers, hosts and collectors print as lines.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|input: &[u8]| -> Corpus {
    let is_of_format = input.first().is_some_and(u8::is_ascii_graphic) && !input.contains(&0);
    fibforge_fuzz::check(input, is_of_format)
});
