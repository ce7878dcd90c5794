//! Proofs of a real card under a real server.

use std::net::{Ipv4Addr, Shutdown, TcpStream};
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{env, thread};

use tokio::net::TcpListener;
use tonic::Code;

use super::slot::ImageCause;
use super::{ManagedCard, Slot, SlotStatus};
use crate::card::{Card, CardSettings};
use crate::compiler::{Overflow, Profile};
use crate::fib::Change;
use crate::image::Image;
use crate::route::{Hop, Key, KeyKind, NO_ROUTE, TableName};
use crate::rpc::proto::InstallHeader;
use crate::rpc::{CardClient, ControllerClient, Pulled, Security, Services};
use crate::scheme::dataplane::Dataplane;
use crate::server::config::Config;
use crate::server::{Listeners, Mode, Server};
use crate::tools::demo_router::Router;
use crate::tools::proof::prove_against_server;
use crate::verify::Proof;

const DEADLINE: Duration = Duration::from_secs(120);
/// With this audit period, the server neither audits nor proves while a test runs.
const NEVER: Duration = Duration::from_secs(86_400);
const SMALL_PROFILE: &str = "name = 'small'
    banks = 1
    pool = [{ name = 'sram', kind = 'ram', width = 64, depth = 16, count = 24 }]";

async fn eventually(what: &str, has_happened: impl Fn() -> bool) {
    let wait = async {
        while !has_happened() {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(DEADLINE, wait).await.expect(what);
}

/// A server with one card, and a client of each.
struct Rig {
    server: Server,
    card: Arc<Card>,
    managed: Arc<ManagedCard>,
    slot: Arc<Slot>,
    card_client: CardClient,
    server_client: ControllerClient,
}

impl Rig {
    async fn start(mut config: Config, settings: CardSettings) -> Self {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.unwrap();
        let address = listener.local_addr().unwrap();
        let mut services = Services::new();
        let card = Card::add_to(&mut services, settings).await.unwrap();
        tokio::spawn(services.serve(listener, None, std::future::pending()));
        let card_client = CardClient::connect(&address.to_string()).await.unwrap();

        config.settings.cards = vec![card_client.address.clone().into()];
        let listeners = Listeners::bind(&config.endpoints).await.unwrap();
        let server = Server::start(listeners, &config, None, Mode::Follow, Security::default());
        let mut server = server.await.unwrap();
        server.maintain_targets();
        let listening = server.addresses.listening.into();
        Self {
            server_client: ControllerClient::connect(&listening, None).await.unwrap(),
            managed: Arc::clone(&server.cards()[0]),
            slot: server.cards()[0].slots(None).remove(0),
            server,
            card,
            card_client,
        }
    }

    async fn in_sync(config: Config, settings: CardSettings) -> Self {
        let rig = Self::start(config, settings).await;
        rig.wait_for_installs(1).await;
        rig
    }

    fn status(&self) -> SlotStatus {
        self.slot.status(&self.managed.runner.status())
    }

    async fn wait_for_installs(&self, installs: u64) {
        eventually("the card gets an image", || {
            let status = self.status();
            status.sent.installs >= installs && status.is_in_sync()
        })
        .await;
    }

    /// Proves the card as `verify --card --server` does.
    async fn verify(&mut self) -> (Pulled, Proof) {
        let proving = prove_against_server(
            &mut self.card_client,
            &self.slot.table,
            &mut self.server_client,
        );
        proving.await.unwrap()
    }

    /// Proves the card as the server does by itself.
    async fn prove(&self) {
        let fleet = &self.server.controller.fleet;
        fleet.prove_and_mend(&self.slot, &self.slot.table).await;
    }

    /// How many proofs the server has made, and how many of them failed.
    fn proofs(&self) -> [u64; 2] {
        let proofs = self.status().proofs;
        [proofs.made, proofs.failed]
    }

    fn last_cause(&self) -> Option<ImageCause> {
        self.status().sent.last_install_cause
    }
}

/// Static routes for `count` networks, 1.0.0.0/24 and every fourth after it.
fn with_statics(count: u32) -> Config {
    let mut config = Config::default();
    config.settings.timers.audit = NEVER;
    for index in 0..count {
        let network = Ipv4Addr::from((1 << 24) + (index << 10));
        let prefix = format!("{network}/24").parse().unwrap();
        config.settings.policy.statics.insert(prefix, Hop::Drop);
    }
    config
}

/// The same file with one word cleared, so that it still opens but an IPv4 address goes wrong.
fn with_one_word_flipped(pulled: &Pulled) -> Pulled {
    let sound = Dataplane::new(Image::from_bytes(&pulled.file).unwrap()).unwrap();
    let table = &sound.tables()[0];
    let decoded = table.engine().decode();
    let routed = decoded
        .as_slice()
        .iter()
        .filter(|range| range.hop != NO_ROUTE);
    for range in routed.take(20) {
        let key = Key::new(table.kind(), range.first);
        let read = table.trace(key).1.pop().unwrap();
        let mut image = sound.image().clone();
        let mut memories = image.memories.iter_mut();
        let memory = memories.find(|memory| memory.name() == read.memory);
        Arc::make_mut(memory.unwrap()).clear_word(read.address.unwrap() as usize);
        let file = image.to_bytes().into();
        if Dataplane::new(image).is_ok_and(|damaged| damaged.lookup(key) != sound.lookup(key)) {
            return Pulled {
                file,
                ..pulled.clone()
            };
        }
    }
    panic!("no word can be cleared");
}

fn from_environment(name: &str, default: u32) -> u32 {
    env::var(name).map_or(default, |text| text.parse().unwrap())
}

/// docs/verification.md says how to run this on a million routes.
#[tokio::test(flavor = "multi_thread")]
async fn under_churn_a_card_passes_and_one_flipped_word_is_found() {
    let routes = from_environment("FIBFORGE_PROOF_ROUTES", 2000);
    let rate = from_environment("FIBFORGE_PROOF_RATE", 1000);
    let mut config = with_statics(0);
    config.endpoints.bmp = Some("127.0.0.1:0".parse().unwrap());
    config.settings.options.aggregate = env::var_os("FIBFORGE_PROOF_ROUTES").is_none();
    let mut rig = Rig::start(config, CardSettings::default()).await;
    let stream = TcpStream::connect(rig.server.addresses.bmp.unwrap()).unwrap();
    let router = Router::new(stream.try_clone().unwrap(), routes);
    let managed = Arc::clone(&rig.managed);
    let slot = Arc::clone(&rig.slot);
    thread::spawn(move || router.run(rate, || slot.status(&managed.runner.status()).is_in_sync()));

    let mut last_generation = 0;
    for _ in 0..3 {
        let generation = || rig.status().holds.generation;
        eventually("patches come", || generation() > last_generation + 1).await;
        let changes_before = rig.server.controller.route_changes();
        let start = Instant::now();
        let (pulled, proof) = rig.verify().await;
        let seconds = start.elapsed().as_secs_f64();
        let changes = rig.server.controller.route_changes() - changes_before;
        println!("proved in {seconds:.2} s, while {changes} changes came");
        assert!(proof.passed() && !proof.unknown_image, "{proof:?}");
        assert!(proof.verdict.tables[0].routes > u64::from(routes / 2));
        last_generation = pulled.generation;
    }
    rig.prove().await;
    assert_eq!(rig.proofs(), [1, 0]);

    let pulled = rig.card_client.pull(&TableName::default()).await.unwrap();
    let flipped = with_one_word_flipped(&pulled);
    let proof = rig.server_client.prove(&flipped).await.unwrap();
    println!("{}", proof.summary());
    assert!(proof.damage.is_some() && !proof.unknown_image);
    assert!(proof.verdict.tables[0].differing > 0);
    assert_eq!(proof.verdict.tables[1].differing, 0);
    stream.shutdown(Shutdown::Both).unwrap();
}

#[tokio::test(flavor = "multi_thread")]
async fn damage_that_a_client_finds_is_confirmed_and_mended() {
    let mut rig = Rig::in_sync(with_statics(1), CardSettings::default()).await;
    assert_eq!(rig.last_cause(), Some(ImageCause::Empty));
    rig.card.damage_memory();

    let (_, proof) = rig.verify().await;

    let summary = "its memories no longer hold what it was sent; \
        ipv4 1.0.0.0 to 1.0.0.255: the routes say drop, the image says -";
    assert_eq!(proof.summary(), summary);
    rig.wait_for_installs(2).await;
    assert_eq!(rig.last_cause(), Some(ImageCause::FailedProof));
    let alarm = format!("generation 1 failed its proof: {summary}");
    assert_eq!(rig.managed.alarms(None), [alarm]);

    rig.prove().await;
    assert!(rig.managed.alarms(None).is_empty());
    let link = &rig.server_client.status().await.unwrap().cards[0];
    assert_eq!([link.proofs, link.failed_proofs], [2, 1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn the_server_proves_a_card_unasked() {
    let mut config = with_statics(1);
    config.settings.timers.audit = Duration::from_millis(100);
    let rig = Rig::in_sync(config, CardSettings::default()).await;

    eventually("there is a proof", || rig.proofs()[0] > 0).await;

    assert_eq!(rig.proofs()[1], 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_that_the_compiler_has_lost_is_found_and_compiled() {
    let mut rig = Rig::in_sync(with_statics(1), CardSettings::default()).await;
    let compilation = rig.slot.compilation();
    let stamp = compilation.route_log().newest().unwrap().stamp;
    let lost = Change {
        prefix: "2.0.0.0/8".parse().unwrap(),
        via: Some(Hop::Drop.into()),
    };
    let edits = super::route_log::Edits {
        shifts: Vec::new(),
        changes: vec![lost],
    };
    compilation
        .route_log()
        .record(None, edits, stamp, Instant::now());

    rig.prove().await;

    let alarm = "generation 1 failed its proof: \
        ipv4 2.0.0.0 to 2.255.255.255: the routes say drop, the image says -";
    assert_eq!(rig.managed.alarms(None), [alarm]);
    rig.wait_for_installs(2).await;
    assert_eq!(rig.last_cause(), Some(ImageCause::Rebuilt));
    let (_, proof) = rig.verify().await;
    assert!(proof.passed());
    assert_eq!(proof.verdict.tables[0].routes, 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_forced_push_differs_from_the_present_routes_and_is_undone_as_such() {
    let mut rig = Rig::in_sync(with_statics(1), CardSettings::default()).await;
    let mut other = Rig::in_sync(with_statics(2), CardSettings::default()).await;
    let foreign = other.card_client.pull(&TableName::default()).await.unwrap();

    let proof = rig.server_client.prove(&foreign).await.unwrap();
    assert!(proof.unknown_image);
    let summary = "ipv4 1.0.4.0 to 1.0.4.255: the routes say -, the image says drop";
    assert_eq!(proof.summary(), summary);

    let header = InstallHeader {
        force: true,
        ..InstallHeader::default()
    };
    let push = rig.card_client.install_file(header, foreign.file, |_| {});
    push.await.unwrap();
    rig.wait_for_installs(2).await;
    assert_eq!(rig.last_cause(), Some(ImageCause::ForcedPush));
}

async fn overflowing(overflow: Overflow) -> Rig {
    let mut config = with_statics(400);
    config.settings.options.overflow = overflow;
    config.settings.schemes = KeyKind::ALL
        .map(|kind| (kind, "range".parse().unwrap()))
        .into();
    let profile = Profile::parse(SMALL_PROFILE).unwrap();
    let settings = CardSettings {
        profile: Some(Arc::new(profile)),
        ..CardSettings::default()
    };
    Rig::in_sync(config, settings).await
}

#[tokio::test(flavor = "multi_thread")]
async fn routes_that_wait_for_room_differ_but_fail_no_proof_of_the_server() {
    let mut rig = overflowing(Overflow::Hold).await;

    let (_, proof) = rig.verify().await;
    rig.prove().await;

    assert!(proof.waiting > 0);
    assert_eq!(proof.verdict.tables[0].differing, proof.waiting);
    assert_eq!(rig.proofs(), [1, 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn punted_routes_pass_and_are_counted() {
    let partial = Overflow::Partial {
        pinned: Vec::new(),
        weights: Arc::default(),
    };
    let mut rig = overflowing(partial).await;

    let (_, proof) = rig.verify().await;

    assert!(proof.passed(), "{proof:?}");
    assert!(proof.punted_ranges > 0);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_card_that_cannot_be_read_back_raises_no_alarm() {
    let rig = Rig::in_sync(with_statics(1), CardSettings::default()).await;
    // Like a released card, a server that has no card of its own answers UNIMPLEMENTED.
    let address = rig.server.addresses.listening;
    let mut client = CardClient::connect(&address.to_string()).await.unwrap();
    let refusal = client.pull(&TableName::default()).await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::Unimplemented));
    let old_card = Slot::new(address.into(), TableName::default(), rig.slot.compilation());

    rig.server
        .controller
        .fleet
        .prove_and_mend(&old_card, &old_card.table)
        .await;

    assert!(old_card.record().lacks_pull);
    assert!(old_card.alarms(&rig.managed.runner.status()).is_empty());
    assert_eq!(old_card.record().proofs.made, 0);
}
