//! `generate`

use fibforge::{Fib, Prefix};

use crate::support::process::fibforge;
use crate::support::{Scratch, assert_mentions, load};

fn generate(args: &[&str]) -> Vec<Fib> {
    load(&[fibforge(&[&["generate"], args].concat()).ok().as_bytes()]).unwrap()
}

/// In percent.
fn share(fib: &Fib, chosen: impl Fn(Prefix) -> bool) -> usize {
    fib.iter().filter(|(prefix, _)| chosen(*prefix)).count() * 100 / fib.iter().len()
}

#[test]
fn a_seed_gives_one_table_of_exactly_the_size_asked_for() {
    for size in [1, 2, 17, 5000] {
        let args = ["--ipv4", &size.to_string(), "--ipv6", &size.to_string()];
        let tables = generate(&args);
        assert_eq!(
            [tables[0].iter().len(), tables[1].iter().len()],
            [size, size]
        );
        assert!(
            tables == generate(&args)
                && tables != generate(&[&args[..], &["--seed", "2"]].concat())
        );
        assert!(
            tables[1] == generate(&args[2..])[1],
            "one family does not depend on the other"
        );
    }
}

#[test]
fn tables_have_the_internets_lengths_and_nesting() {
    let tables = generate(&["--ipv4", "50000", "--ipv6", "50000", "--hops", "30"]);
    for (fib, common, percent) in [(&tables[0], 24, 59), (&tables[1], 48, 47)] {
        assert_eq!(
            (
                share(fib, |prefix| prefix.length() == common),
                fib.hops().iter().count()
            ),
            (percent, 30)
        );
        let mut outermost: Vec<Prefix> = fib.iter().map(|(prefix, _)| prefix).collect();
        outermost.dedup_by(|inner, outer| inner.first() <= outer.last());
        assert!(
            (15_000..40_000).contains(&outermost.len()),
            "{} are not nested",
            outermost.len()
        );
    }
}

#[test]
fn the_papers_generator_grows_sites_and_subnets_inside_allocations() {
    let scratch = Scratch::new();
    let seeds = scratch.write(
        "seeds.txt",
        "::/0 a\n2001:db8::/32 a\n3fff::/20 a\n3fff:1:1::/48 a",
    );
    let fib = &generate(&["--ipv6", "20000", "--from", &seeds])[1];
    let allocations: [Prefix; 2] = ["2001:db8::/32", "3fff::/20"].map(|text| text.parse().unwrap());
    assert_eq!(fib.iter().len(), 20_000);
    assert_eq!(
        share(fib, |prefix| allocations.iter().any(|outer| outer.first()
            <= prefix.first()
            && prefix.last() <= outer.last())),
        100
    );
    assert!(
        share(fib, |prefix| prefix.length() == 48) > 60
            && share(fib, |prefix| prefix.length() == 64) > 15
    );
    assert!(
        fib.iter()
            .all(|(prefix, _)| !(65..128).contains(&prefix.length()))
    );

    assert_mentions(
        &fibforge(&["generate", "--ipv6", "1", "--from", &seeds]).refused(),
        &[&seeds, "2 allocations"],
    );
    let none = scratch.write("none.txt", "10.0.0.0/8 a");
    assert_mentions(
        &fibforge(&["generate", "--ipv6", "9", "--from", &none]).refused(),
        &[&none, "no IPv6 prefix"],
    );
}
