//! Packet captures, as pcap and pcapng.

#![no_main]

use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|input: &[u8]| -> Corpus {
    let is_of_format = matches!(
        input,
        [0xd4 | 0x4d | 0xa1 | 0x0a, 0xc3 | 0x3c | 0xb2 | 0x0d, ..]
    );
    fibforge_fuzz::check(input, is_of_format)
});
