//! MRT records.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|input: &[u8]| -> Corpus {
    let is_of_format = matches!(input, [_, _, _, _, 0, 5..=17, ..]);
    fibforge_fuzz::check(input, is_of_format)
});
