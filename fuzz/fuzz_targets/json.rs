//! Tables as JSON.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|input: &[u8]| -> Corpus {
    let is_of_format = matches!(input, [b'[' | b'{', ..]) && !input.contains(&0);
    fibforge_fuzz::check(input, is_of_format)
});
