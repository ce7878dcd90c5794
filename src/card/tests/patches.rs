//! Patches, election ids and audits.

use prost::Message;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::*;
use crate::card::banks::Banks;
use crate::compiler::incremental::tests::Churn;
use crate::compiler::{Compiler, Update};
use crate::fib::Change;
use crate::image::patch::{Applier, Patch};
use crate::rpc::proto::ImagePatch;
use crate::{Hop, KeyKind, Scheme};

fn compiler(routes: &[Fib], schemes: &Schemes) -> Compiler {
    Compiler::new(routes, schemes, true, &|_, _| Ok(())).unwrap()
}

fn patches(compiler: &mut Compiler, changes: &[Change]) -> Option<Vec<ImagePatch>> {
    let Update::Patches(patches) = compiler.update(changes, &|_, _| Ok(()), true).unwrap() else {
        return None;
    };
    Some(patches.into_iter().map(Into::into).collect())
}

fn route(prefix: &str, hop: Option<&str>) -> [Change; 1] {
    [Change {
        prefix: prefix.parse().unwrap(),
        hop: hop.map(|hop| hop.parse().unwrap()),
    }]
}

async fn start_with(settings: CardSettings) -> (Arc<Card>, CardClient) {
    let (listener, mut services) = (
        TcpListener::bind("127.0.0.1:0").await.unwrap(),
        Services::new(),
    );
    let (address, card) = (
        listener.local_addr().unwrap().to_string(),
        Card::add_to(&mut services, settings).await.unwrap(),
    );
    tokio::spawn(services.serve(listener, None, std::future::pending()));
    (card, CardClient::connect(&address).await.unwrap())
}

#[tokio::test(flavor = "multi_thread")]
async fn a_stream_of_lookups_learns_of_an_id_that_is_used_again() {
    let ((mut client, _), mut compiler) = (
        start().await,
        compiler(&routes("1.0.0.0/8 a"), &Schemes::default()),
    );
    client.install(compiler.image()).await.unwrap();
    let mut stream = client.take_control(1, "test").await.unwrap();
    let ((keys, batches), key) = (mpsc::channel(1), Key::from(IpAddr::from([2, 0, 0, 0])));
    let mut replies = client
        .lookup_stream("ipv4", ReceiverStream::new(batches))
        .await
        .unwrap();
    for hop in [Some("b"), None, Some("c")] {
        let acknowledged = stream
            .send(patches(&mut compiler, &route("2.0.0.0/8", hop)).unwrap())
            .await
            .unwrap();
        keys.send([key]).await.unwrap();
        let answers = replies.next().await.unwrap().unwrap();
        assert_eq!(
            answers
                .hops()
                .next()
                .unwrap()
                .map(Hop::to_string)
                .as_deref(),
            hop
        );
        assert_eq!(
            (answers.generation(), acknowledged.digest),
            (acknowledged.generation, compiler.digest().to_string())
        );
    }
    assert_eq!(compiler.image().tables[0].hops.last_id(), 2);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_lower_election_id_is_refused_even_after_a_restart() {
    let (directory, copy) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let in_directory = |directory: &tempfile::TempDir| CardSettings {
        state: Some(directory.path().into()),
        ..CardSettings::default()
    };
    let ((_, mut client), mut compiler) = (
        start_with(in_directory(&directory)).await,
        compiler(&routes("1.0.0.0/8 a"), &Schemes::default()),
    );
    client.install(compiler.image()).await.unwrap();
    let mut old = client.take_control(5, "old").await.unwrap();
    assert_eq!(
        client.take_control(5, "twin").await.unwrap_err().code(),
        Some(Code::Aborted)
    );
    let _new = client.take_control(6, "new").await.unwrap();
    assert_eq!(
        old.send(patches(&mut compiler, &route("2.0.0.0/8", Some("b"))).unwrap())
            .await
            .unwrap_err()
            .code(),
        Some(Code::Aborted)
    );
    let status = client.status().await.unwrap();
    assert_eq!((status.generation, status.controller.as_str()), (1, "new"));

    for file in std::fs::read_dir(&directory).unwrap().flatten() {
        std::fs::copy(file.path(), copy.path().join(file.file_name())).unwrap();
    }
    let (_, mut restarted) = start_with(in_directory(&copy)).await;
    assert_eq!(
        restarted.take_control(5, "old").await.unwrap_err().code(),
        Some(Code::Aborted)
    );
    let header = InstallHeader {
        election_id: 5,
        ..InstallHeader::default()
    };
    assert_eq!(
        restarted
            .install_file(header, compiler.image().to_bytes().into(), |_| {})
            .await
            .unwrap_err()
            .code(),
        Some(Code::Aborted)
    );
}

#[tokio::test(flavor = "multi_thread")]
async fn streams_past_the_limit_are_refused() {
    let (mut client, _) = start().await;
    let mut open = Vec::new();
    for _ in 0..MAX_STREAMS {
        open.push(
            client
                .lookup_stream("ipv4", tokio_stream::pending::<[Key; 1]>())
                .await
                .unwrap(),
        );
    }
    let refused = client
        .lookup_stream("ipv4", tokio_stream::pending::<[Key; 1]>())
        .await;
    assert_eq!(refused.unwrap_err().code(), Some(Code::ResourceExhausted));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_audit_finds_a_flipped_bit_and_the_server_repairs_it() {
    use crate::server::config::Config;
    use crate::server::{Core, Listeners, Server};

    let ((card, client), mut config) =
        (start_with(CardSettings::default()).await, Config::default());
    config.settings.cards.push(client.address.clone().into());
    config.settings.timers.audit = std::time::Duration::ZERO;
    config
        .settings
        .policy
        .statics
        .insert("1.0.0.0/8".parse().unwrap(), Hop::Drop);
    let (listeners, core) = (
        Listeners::bind(&config.endpoints).await.unwrap(),
        Core::new(&config, None, false),
    );
    let mut server = Server::start(listeners, core, &config, Security::default())
        .await
        .unwrap();
    server.maintain_cards();
    let generation = async |number: u64| {
        let wait = async {
            while card.status(false).generation < number {
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
        };
        tokio::time::timeout(std::time::Duration::from_secs(60), wait)
            .await
            .map(|()| card.current().unwrap())
            .unwrap()
    };
    let sound = generation(1).await;
    let mut image = sound.dataplane.image().clone();
    let arrays = Arc::make_mut(&mut image.memories[1]);
    (0..arrays.depth()).for_each(|word| arrays.clear_word(word));
    let dataplane = Dataplane::open(
        sound.dataplane.digest(),
        image,
        crate::scheme::Scrutiny::Whole,
    )
    .unwrap();
    assert_eq!(dataplane.lookup(IpAddr::from([1, 0, 0, 0])), None);
    card.forwarding.store(Some(Arc::new(Generation {
        number: 1,
        dataplane,
    })));
    assert_eq!(
        generation(2)
            .await
            .dataplane
            .lookup(IpAddr::from([1, 0, 0, 0])),
        Some(&Hop::Drop)
    );
}

/// Each mutant gets the digest that it really leads to, so that the schemes' own checks must catch
/// it. `PROPTEST_CASES` asks for more of them.
#[test]
fn a_mutated_patch_is_refused_or_safe_to_search_and_leaves_the_card_whole() {
    let cases: usize = std::env::var("PROPTEST_CASES").map_or(1200, |cases| cases.parse().unwrap());
    let (random, mut accepted) = (&mut StdRng::seed_from_u64(1), 0);
    let schemes = [
        "nha",
        "nha:layout=skip",
        "bittrie",
        "range",
        "frames",
        "comb:store=trie",
        "window",
    ];
    for scheme in schemes.map(|scheme| scheme.parse::<Scheme>().unwrap()) {
        let mut churn = Churn::new(7, KeyKind::Ipv4);
        churn.batch(60);
        let mut compiler = compiler(&[churn.fib()], &Schemes::default().with_all(&scheme));
        let (mut current, mut banks) = (
            Dataplane::new(compiler.image().clone()).unwrap(),
            Banks::default(),
        );
        for _ in 0..20 {
            let Some(sound) = patches(&mut compiler, &churn.batch(3)) else {
                (current, banks) = (
                    Dataplane::new(compiler.image().clone()).unwrap(),
                    Banks::default(),
                );
                continue;
            };
            let keys = || {
                churn
                    .routes
                    .keys()
                    .flat_map(|prefix| [prefix.first().bits(), prefix.last().bits()])
            };
            for mut bytes in sound
                .first()
                .into_iter()
                .flat_map(|patch| std::iter::repeat_n(patch.encode_to_vec(), cases / 140))
            {
                for _ in 0..random.random_range(1..4) {
                    let at = random.random_range(68..bytes.len());
                    bytes[at] ^= 1 << random.random_range(0..8);
                }
                let Some(mut mutant) = ImagePatch::decode(&bytes[..])
                    .ok()
                    .and_then(|patch| Patch::try_from(patch).ok())
                else {
                    continue;
                };
                let (mut image, mut applier) = (current.image().clone(), Applier::default());
                if mutant
                    .steps
                    .iter()
                    .all(|step| applier.apply(&mut image, step).is_ok())
                {
                    image
                        .tables
                        .iter_mut()
                        .zip(&mutant.routes)
                        .for_each(|(table, routes)| table.routes = *routes);
                    mutant.result = image.digest();
                }
                if let Ok(next) = Banks::default().patch(&current, &[mutant], None) {
                    let table = &next.tables()[0];
                    assert!(
                        table
                            .lookup_many(keys())
                            .into_iter()
                            .eq(keys().map(|key| table.engine().lookup(key)))
                    );
                    accepted += 1;
                }
            }
            let sound: Vec<Patch> = sound
                .into_iter()
                .map(|patch| patch.try_into().unwrap())
                .collect();
            if let Some(first) = sound.first() {
                assert!(
                    banks
                        .patch(
                            &current,
                            &[Patch {
                                result: first.base,
                                ..first.clone()
                            }],
                            None
                        )
                        .is_err()
                );
            }
            current = banks.patch(&current, &sound, None).unwrap();
            assert!(current.image() == compiler.image(), "{scheme}");
        }
    }
    assert!(accepted > 0);
}
