//! A device for tests, and what the driver asks of one.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard};

use super::script::{Action, translate};
use super::{Device, DeviceMemory, Driver, Place};
use crate::compiler::{ADMIT_ALL, Compiler, Headroom, Profile, Rebuilds, Update, draft_profile};
use crate::fib::{Change, Fib};
use crate::image::Image;
use crate::ingest::Loader;
use crate::route::{Hop, HopId, KeyKind, Prefix};
use crate::scheme::dataplane::Dataplane;
use crate::scheme::{Patch, Schemes, Scrutiny};

/// Its memories start full of ones.
#[derive(Clone, Default)]
pub(crate) struct Mock(Arc<Mutex<State>>);

#[derive(Default)]
pub(crate) struct State {
    pub memories: Vec<DeviceMemory>,
    /// By bank and memory.
    pub words: Vec<Vec<Vec<u64>>>,
    pub hops: BTreeMap<(usize, KeyKind, HopId), Hop>,
    pub active: Option<usize>,
    /// What has been asked of it, without repeats.
    pub calls: Vec<String>,
    pub fault: Option<Fault>,
}

/// What happens to the next write to the bank that is forwarding.
#[derive(Clone, Copy)]
pub(crate) enum Fault {
    Dropped,
    Refused,
}

impl Mock {
    pub fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap()
    }

    fn called(&self, call: String) -> MutexGuard<'_, State> {
        let mut state = self.state();
        if state.calls.last() != Some(&call) {
            state.calls.push(call);
        }
        state
    }
}

impl Device for Mock {
    fn open(&mut self, banks: usize, memories: &[DeviceMemory]) -> io::Result<Option<usize>> {
        let ones = |memory: &DeviceMemory| vec![u64::MAX; memory.depth * memory.lanes()];
        let mut state = self.state();
        state.words = vec![memories.iter().map(ones).collect(); banks];
        state.memories = memories.to_vec();
        Ok(state.active)
    }

    fn write(&mut self, first: Place, words: &[u64]) -> io::Result<()> {
        let memory = self.state().memories[first.memory].clone();
        let mut state = self.called(format!("{} in {}", memory.role, first.bank));
        let is_live = state.active == Some(first.bank);
        let fault = if is_live { state.fault.take() } else { None };
        match fault {
            Some(Fault::Dropped) => {}
            Some(Fault::Refused) => return Err(io::Error::other("the bus is on fire")),
            None => state.words[first.bank][first.memory][first.address * memory.lanes()..]
                [..words.len()]
                .copy_from_slice(words),
        }
        Ok(())
    }

    fn read(&mut self, first: Place, words: &mut [u64]) -> io::Result<()> {
        let state = self.state();
        let start = first.address * state.memories[first.memory].lanes();
        words.copy_from_slice(&state.words[first.bank][first.memory][start..][..words.len()]);
        Ok(())
    }

    fn set_hop(
        &mut self,
        bank: usize,
        kind: KeyKind,
        id: HopId,
        hop: Option<&Hop>,
    ) -> io::Result<()> {
        let mut state = self.called(format!("hops in {bank}"));
        match hop {
            Some(hop) => state.hops.insert((bank, kind, id), hop.clone()),
            None => state.hops.remove(&(bank, kind, id)),
        };
        Ok(())
    }

    fn fence(&mut self) -> io::Result<()> {
        drop(self.called("fence".into()));
        Ok(())
    }

    fn switch(&mut self, bank: Option<usize>) -> io::Result<()> {
        self.called(format!("switch to {bank:?}")).active = bank;
        Ok(())
    }
}

pub(crate) fn routes(text: &str) -> Vec<Fib> {
    Loader::new()
        .read("routes", text.as_bytes())
        .unwrap()
        .finish()
        .unwrap()
}

/// Engines of a scheme, with ample room for some thousands of routes.
pub(crate) fn profile_for(scheme: &str) -> Profile {
    let mut text = String::new();
    for index in 0..200 {
        text += &format!("10.{index}.{index}.0/25 h{index}\n2001:db8:{index}::/48 h{index}\n");
    }
    let schemes = Schemes::default().with_all(&scheme.parse().unwrap());
    Profile::parse_own(&draft_profile("test", &routes(&text), &schemes, 1000).unwrap()).unwrap()
}

fn compiler(text: &str, schemes: &Schemes) -> Compiler {
    Compiler::new(&routes(text), schemes, Headroom::IfItFits, ADMIT_ALL).unwrap()
}

/// The image before some changes, and their patches. The hop `-` withdraws.
fn change(compiler: &mut Compiler, changes: &[(&str, &str)]) -> (Image, Vec<Patch>) {
    let before = compiler.image().clone();
    let parse = |(prefix, hop): &(&str, &str)| Change {
        prefix: prefix.parse::<Prefix>().unwrap(),
        via: hop.parse::<Hop>().ok().map(Into::into),
    };
    let changes: Vec<Change> = changes.iter().map(parse).collect();
    let Ok(Update::Patches(patches)) = compiler.apply(&changes, ADMIT_ALL, Rebuilds::Forbidden)
    else {
        panic!("no patch makes {changes:?}");
    };
    (before, patches)
}

#[test]
fn an_image_goes_to_the_bank_that_is_not_forwarding() {
    let profile = profile_for("window");
    let image = compiler("10.0.0.0/8 a", &profile.impose(Schemes::default()))
        .image()
        .clone();
    let mock = Mock::default();
    mock.state().active = Some(0);
    let mut driver = Driver::open(Box::new(mock.clone()), &profile).unwrap();

    driver.load(&image).unwrap();

    let calls = std::mem::take(&mut mock.state().calls);
    assert!(
        calls.iter().all(|call| !call.ends_with("in 0")),
        "{calls:?}"
    );
    assert_eq!(
        calls[calls.len() - 3..],
        ["fence", "switch to Some(1)", "fence"]
    );

    driver.load(&image).unwrap();

    assert_eq!(
        Vec::from_iter(mock.state().hops.keys().copied()),
        [(0, KeyKind::Ipv4, 1)]
    );
}

#[test]
fn a_single_bank_stops_forwarding_before_it_is_overwritten() {
    let text = profile_for("window")
        .text()
        .replace("banks = 2", "banks = 1");
    let profile = Profile::parse_own(&text).unwrap();
    let image = compiler("10.0.0.0/8 a", &profile.impose(Schemes::default()))
        .image()
        .clone();
    let mock = Mock::default();
    mock.state().active = Some(0);

    Driver::open(Box::new(mock.clone()), &profile)
        .unwrap()
        .load(&image)
        .unwrap();

    assert_eq!(
        mock.state().calls[..3],
        ["switch to None", "fence", "default in 0"]
    );
    assert_eq!(mock.state().active, Some(0));
}

#[test]
fn fences_part_the_table_its_default_route_and_its_hops() {
    let profile = profile_for("window");
    let mut compiler = compiler(
        "0.0.0.0/0 a\n10.0.0.0/8 b",
        &profile.impose(Schemes::default()),
    );
    let mock = Mock::default();
    let mut driver = Driver::open(Box::new(mock.clone()), &profile).unwrap();
    driver.load(compiler.image()).unwrap();
    mock.state().calls.clear();

    let (before, patches) = change(&mut compiler, &[("0.0.0.0/0", "c"), ("11.0.0.0/8", "a")]);
    driver.patch(&before, &patches, compiler.image()).unwrap();

    let calls = mock.state().calls.clone();
    for part in ["nodes in 0", "default in 0", "hops in 0"] {
        assert!(calls.contains(&part.into()), "{calls:?}");
    }
    assert!(
        calls.iter().skip(1).step_by(2).all(|call| call == "fence"),
        "{calls:?}"
    );
}

/// Makes a device's writes one by one, each of one word, and counts them. After each, every one of
/// the `answers`, which are for 10.0.N.1, must be its old or its new one.
fn step_word_by_word<T: PartialEq + std::fmt::Debug>(
    mut image: Image,
    patches: &[Patch],
    after: &Image,
    answers: impl Fn(&Image) -> Vec<T>,
) -> usize {
    let old = answers(&image);
    let new = answers(after);
    let mut writes = 0;
    for action in translate(&image, patches) {
        let Action::Write {
            memory,
            address,
            words,
            ..
        } = action
        else {
            continue;
        };
        assert_eq!(words.depth(), 1);
        Arc::make_mut(&mut image.memories[memory]).paste_all(address, &words);
        writes += 1;
        for (third, found) in answers(&image).iter().enumerate() {
            let scheme = &after.tables[0].scheme;
            assert!(
                *found == old[third] || *found == new[third],
                "{scheme}: 10.0.{third}.1 goes to {found:?}"
            );
        }
    }
    assert_eq!(image.memories, after.memories);
    writes
}

#[test]
fn range_commands_are_hitless_word_by_word() {
    let prefix = |index: usize| format!("10.0.{}.0/24", index * 37 % 64);
    let text: String = (0..24)
        .map(|index| format!("{} h{}\n", prefix(index), index % 5))
        .collect();
    let schemes =
        Schemes::default().with(KeyKind::Ipv4, "range:columns=8,units=9".parse().unwrap());
    let mut compiler = compiler(&text, &schemes);
    let answers = |image: &Image| {
        let dataplane = Dataplane::open(image.digest(), image.clone(), Scrutiny::None).unwrap();
        let table = &dataplane.tables()[0];
        let find = |third| {
            table
                .trace(std::net::IpAddr::from([10, 0, third, 1]).into())
                .0
        };
        (0..65)
            .map(find)
            .map(|id| table.hops().get(id).cloned())
            .collect::<Vec<_>>()
    };

    let mut writes = 0;
    for index in 0..40 {
        let changes = [(&*prefix(24 + index), "h1"), (&*prefix(index), "-")];
        let (before, patches) = change(&mut compiler, &changes);
        writes += step_word_by_word(before, &patches, compiler.image(), answers);
    }
    assert!(writes > 200);
}

#[test]
fn merged_insertion_is_hitless_word_by_word() {
    use crate::scheme::Step;
    use crate::scheme::range::Command;

    let prefix = |third: usize| format!("10.0.{third}.0/24");
    let route = |third: usize| format!("{} h{}\n", prefix(third), third % 5);
    let text: String = (0..90).chain(160..250).map(route).collect();
    let answers = |image: &Image| {
        let dataplane = Dataplane::open(image.digest(), image.clone(), Scrutiny::None).unwrap();
        let key = |third| std::net::IpAddr::from([10, 0, third, 1]).into();
        Vec::from_iter((0..=255).map(|third| dataplane.tables()[0].trace(key(third)).0))
    };
    let is_copy = |step: &Step| match step {
        Step::Command { command, .. } => matches!(command, Command::WriteCol { .. }),
        _ => false,
    };

    for scheme in ["range:columns=32,units=8", "range:columns=64,units=4"] {
        let schemes = Schemes::default().with(KeyKind::Ipv4, scheme.parse().unwrap());
        let mut compiler = compiler(&text, &schemes);
        let mut copies = 0;
        for burst in [100..140, 145..155, 92..97] {
            let prefixes: Vec<String> = burst.map(prefix).collect();
            let hops = ["h1", "h2", "h3"].into_iter().cycle();
            let changes = Vec::from_iter(prefixes.iter().map(String::as_str).zip(hops));
            let (before, patches) = change(&mut compiler, &changes);
            copies += patches[0].steps.iter().filter(|it| is_copy(it)).count();
            step_word_by_word(before, &patches, compiler.image(), answers);
        }
        assert!(copies > 0, "{scheme}");
    }
}
