//! A recorded BMP stream.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|input: &[u8]| -> Corpus {
    let is_of_format = matches!(input, [3, 0, ..]);
    fibforge_fuzz::check(input, is_of_format)
});
