//! The rule for what memories take of a profile's pools.

use std::sync::Arc;

use crate::compiler::{Profile, Purpose};
use crate::image::{Image, Memory, MemoryKind};

const URAM: &str = "{ name = 'uram', kind = 'ram', width = 72, depth = 4096, count = 64 }";

fn memory(name: &str, kind: MemoryKind, width: u32, depth: usize) -> Arc<Memory> {
    let mut memory = Memory::new(name, kind, width);
    memory.grow(depth).unwrap();
    Arc::new(memory)
}

fn image(memories: &[Arc<Memory>]) -> Image {
    Image {
        tables: Vec::new(),
        memories: memories.to_vec(),
    }
}

fn one_ram(width: u32, depth: usize) -> Image {
    image(&[memory("ram", MemoryKind::Ram, width, depth)])
}

/// A profile with these top-level `settings` and pools.
fn profile(settings: &str, pools: &[&str]) -> Profile {
    let pools = pools.join(", ");
    Profile::parse(&format!("name = 'test'\n{settings}\npool = [{pools}]")).unwrap()
}

/// What the image takes of each pool.
fn used(profile: &Profile, image: &Image, purpose: Purpose) -> Vec<u64> {
    let usage = profile.usage(image, purpose);
    usage.iter().map(|usage| usage.used).collect()
}

/// The two examples of the Vitis utility library's page on its URAM array, and one of our own.
#[test]
fn narrow_words_share_a_row_and_wide_ones_take_several_blocks() {
    let profile = profile("spare_percent = 0", &[URAM]);
    for (width, depth, blocks) in [(16, 20_000, 2), (128, 10_000, 6), (8, 8 * 4096 + 1, 2)] {
        let image = one_ram(width, depth);
        assert_eq!(used(&profile, &image, Purpose::Install), [blocks]);
    }
}

#[test]
fn an_install_leaves_the_spare_room_that_a_patch_may_spend() {
    let sram = "{ name = 'sram', kind = 'ram', width = 8, depth = 200 }";
    let profile = profile("banks = 2\nspare_percent = 25", &[sram]);
    let fits = |depth, purpose| profile.check(&one_ram(8, depth), purpose).is_ok();
    assert!(fits(80, Purpose::Install));
    assert!(!fits(81, Purpose::Install));
    assert!(fits(100, Purpose::Patch));
    assert!(!fits(101, Purpose::Patch));
}

#[test]
fn a_cam_needs_a_cam_for_its_keys_and_ram_for_its_data() {
    let image = image(&[
        memory("binary", MemoryKind::Bcam { key_bits: 64 }, 80, 513),
        memory("ternary", MemoryKind::Tcam { key_bits: 32 }, 80, 512),
        memory("register", MemoryKind::Register, 8, 1),
    ]);
    let tcam = "{ name = 'cam', kind = 'tcam', width = 40, depth = 512, count = 8 }";
    let with_tcam = profile("", &[URAM, tcam]);
    assert_eq!(used(&with_tcam, &image, Purpose::Patch), [2, 5]);

    let with_bcam = profile("", &[URAM, &tcam.replace("tcam", "bcam")]);
    let refusal = with_bcam.check(&image, Purpose::Patch).unwrap_err();
    assert!(
        refusal
            .to_string()
            .ends_with("tcam: needs 512 words, has none"),
        "{refusal}"
    );
}

#[test]
fn a_reserved_pool_holds_its_own_memories_and_no_others() {
    let ddr = "{ name = 'ddr', kind = 'ram', width = 64, depth = 1000000, holds = ['dram'] }";
    let profile = profile("", &[URAM, ddr]);
    let image = image(&[
        memory("ipv4.dram", MemoryKind::Ram, 8, 80),
        memory("ipv4.sram", MemoryKind::Ram, 72, 300_000),
    ]);
    assert_eq!(used(&profile, &image, Purpose::Patch), [74, 10]);
}
