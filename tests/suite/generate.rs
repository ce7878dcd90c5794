//! `fibforge generate`, which makes up tables that resemble the Internet's.

use fibforge::{Fib, Prefix};

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, load};

/// A table whose IPv6 allocations are 2001:db8::/32 and 3fff::/20.
const SEED_TABLE: &str = "::/0 a\n2001:db8::/32 a\n3fff::/20 a\n3fff:1:1::/48 a";

/// The generated IPv4 and IPv6 tables.
fn generate(args: &[&str]) -> Vec<Fib> {
    let text = fibforge(&[&["generate"], args].concat()).ok();
    load(&[text.as_bytes()]).unwrap()
}

fn prefixes(fib: &Fib) -> Vec<Prefix> {
    fib.iter().map(|(prefix, _)| prefix).collect()
}

fn percent_with_length(fib: &Fib, length: u32) -> usize {
    let matching = fib.iter().filter(|(prefix, _)| prefix.length() == length);
    matching.count() * 100 / fib.iter().len()
}

fn covers(outer: Prefix, inner: Prefix) -> bool {
    outer.first() <= inner.first() && inner.last() <= outer.last()
}

#[test]
fn a_seed_gives_one_table_of_exactly_the_size_asked_for() {
    for size in [1, 2, 17, 5000] {
        let count = size.to_string();

        let tables = generate(&["--ipv4", &count, "--ipv6", &count]);
        let repeated = generate(&["--ipv4", &count, "--ipv6", &count]);
        let reseeded = generate(&["--ipv4", &count, "--ipv6", &count, "--seed", "2"]);
        let ipv6_alone = generate(&["--ipv6", &count]);

        assert_eq!(tables[0].iter().len(), size);
        assert_eq!(tables[1].iter().len(), size);
        assert!(tables == repeated);
        assert!(tables != reseeded);
        assert!(tables[1] == ipv6_alone[1], "IPv6 depends on IPv4");
    }
}

#[test]
fn tables_have_the_internets_lengths_and_nesting() {
    let tables = generate(&["--ipv4", "50000", "--ipv6", "50000", "--hops", "30"]);

    assert_eq!(percent_with_length(&tables[0], 24), 59);
    assert_eq!(percent_with_length(&tables[1], 48), 47);
    for fib in &tables {
        assert_eq!(fib.hops().iter().count(), 30);

        let mut outermost = prefixes(fib);
        outermost.dedup_by(|inner, outer| covers(*outer, *inner));
        let count = outermost.len();
        assert!((15_000..40_000).contains(&count), "{count} are not nested");
    }
}

#[test]
fn the_papers_generator_grows_sites_and_subnets_inside_allocations() {
    let scratch = Scratch::new();
    let seeds = scratch.write("seeds.txt", SEED_TABLE);
    let allocations: [Prefix; 2] = ["2001:db8::/32", "3fff::/20"].map(|text| text.parse().unwrap());

    let tables = generate(&["--ipv6", "20000", "--from", &seeds]);

    let fib = &tables[1];
    assert_eq!(fib.iter().len(), 20_000);
    assert!(percent_with_length(fib, 48) > 60);
    assert!(percent_with_length(fib, 64) > 15);
    for prefix in prefixes(fib) {
        let is_allocated = allocations.iter().any(|outer| covers(*outer, prefix));
        assert!(is_allocated, "{prefix}");
        assert!(!(65..128).contains(&prefix.length()), "{prefix}");
    }
}

#[test]
fn fewer_routes_than_allocations_are_refused() {
    let scratch = Scratch::new();
    let seeds = scratch.write("seeds.txt", SEED_TABLE);

    let error = fibforge(&["generate", "--ipv6", "1", "--from", &seeds]).refused();

    assert_mentions(&error, &[&seeds, "2 allocations"]);
}

#[test]
fn a_seed_table_without_ipv6_is_refused() {
    let scratch = Scratch::new();
    let seeds = scratch.write("seeds.txt", "10.0.0.0/8 a");

    let error = fibforge(&["generate", "--ipv6", "9", "--from", &seeds]).refused();

    assert_mentions(&error, &[&seeds, "no IPv6 prefix"]);
}
