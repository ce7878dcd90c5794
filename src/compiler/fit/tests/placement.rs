use std::sync::Arc;

use crate::compiler::{Profile, Purpose};
use crate::image::{Image, Memory, MemoryKind};

fn image(memories: &[(&str, MemoryKind, u32, usize)]) -> Image {
    let memory = |&(name, kind, width, depth): &(&str, MemoryKind, u32, usize)| {
        let mut memory = Memory::new(name, kind, width);
        memory.grow(depth).unwrap();
        Arc::new(memory)
    };
    Image {
        tables: Vec::new(),
        memories: memories.iter().map(memory).collect(),
    }
}

fn profile(head: &str, pools: &[&str]) -> Profile {
    Profile::parse(&format!(
        "name = 'test'\n{head}\npool = [{{{}}}]",
        pools.join("}, {")
    ))
    .unwrap()
}

fn used(profile: &Profile, image: &Image, purpose: Purpose) -> Vec<u64> {
    profile
        .usage(image, purpose)
        .iter()
        .map(|usage| usage.used)
        .collect()
}

const URAM: &str = "name = 'uram', kind = 'ram', width = 72, depth = 4096, count = 64";

/// The two examples of the Vitis utility library's page on its URAM array, and one of our own.
#[test]
fn narrow_words_share_a_row_and_wide_ones_take_several_blocks() {
    let profile = profile("spare_percent = 0", &[URAM]);
    for (width, depth, blocks) in [(16, 20_000, 2), (128, 10_000, 6), (8, 8 * 4096 + 1, 2)] {
        assert_eq!(
            used(
                &profile,
                &image(&[("m", MemoryKind::Ram, width, depth)]),
                Purpose::Install
            ),
            [blocks]
        );
    }
}

#[test]
fn an_install_leaves_the_spare_room_that_a_patch_may_spend() {
    let profile = profile(
        "banks = 2\nspare_percent = 25",
        &["name = 'sram', kind = 'ram', width = 8, depth = 200"],
    );
    let fits = |depth, purpose| {
        profile
            .check(&image(&[("m", MemoryKind::Ram, 8, depth)]), purpose)
            .is_ok()
    };
    assert_eq!(
        [fits(80, Purpose::Install), fits(81, Purpose::Install)],
        [true, false]
    );
    assert_eq!(
        [fits(100, Purpose::Patch), fits(101, Purpose::Patch)],
        [true, false]
    );
}

#[test]
fn a_cam_needs_a_cam_for_its_keys_and_ram_for_its_data() {
    let tcam = "name = 'cam', kind = 'tcam', width = 40, depth = 512, count = 8";
    let [binary, ternary] = [
        MemoryKind::Bcam { key_bits: 64 },
        MemoryKind::Tcam { key_bits: 32 },
    ];
    let both = image(&[
        ("b", binary, 80, 513),
        ("t", ternary, 80, 512),
        ("r", MemoryKind::Register, 8, 1),
    ]);
    assert_eq!(
        used(&profile("", &[URAM, tcam]), &both, Purpose::Patch),
        [2, 5]
    );
    let refusal = profile("", &[URAM, &tcam.replace("tcam", "bcam")])
        .check(&both, Purpose::Patch)
        .unwrap_err();
    assert!(
        refusal.ends_with("tcam: needs 512 words, has none"),
        "{refusal}"
    );
}

#[test]
fn a_reserved_pool_holds_its_own_memories_and_no_others() {
    let profile = profile(
        "",
        &[
            URAM,
            "name = 'ddr', kind = 'ram', width = 64, depth = 1000000, holds = ['dram']",
        ],
    );
    let image = image(&[
        ("ipv4.dram", MemoryKind::Ram, 8, 80),
        ("ipv4.sram", MemoryKind::Ram, 72, 300_000),
    ]);
    assert_eq!(used(&profile, &image, Purpose::Patch), [74, 10]);
}
