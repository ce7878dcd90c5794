//! Reading a card's memories back.

use tonic::Code;

use super::patches::start_with;
use super::routes;
use crate::card::CardSettings;
use crate::image::Image;
use crate::route::TableName;
use crate::scheme::{Schemes, compile};

#[tokio::test]
async fn a_pull_gives_the_memories_as_they_are_and_the_digest_as_it_should_be() {
    let (card, mut client) = start_with(CardSettings::default()).await;
    let refusal = client.pull(&TableName::default()).await.unwrap_err();
    assert_eq!(refusal.code(), Some(Code::FailedPrecondition));

    let text: String = (0..200).map(|n| format!("10.{n}.1.0/24 a\n")).collect();
    let schemes = Schemes::default().with_all(&"nha:hop=24".parse().unwrap());
    let image = compile(&routes(&text), &schemes).unwrap();
    assert!(image.file_bytes() > 256 << 10, "it takes several chunks");
    client.install(&image).await.unwrap();
    let sound = client.pull(&TableName::default()).await.unwrap();
    assert_eq!(sound.generation, 1);
    assert_eq!(sound.digest, image.digest().to_string());
    assert!(sound.file == image.to_bytes());

    card.damage_memory();
    let damaged = client.pull(&TableName::default()).await.unwrap();
    assert_eq!(damaged.digest, sound.digest);
    let held = Image::from_bytes(&damaged.file).unwrap().digest();
    assert_ne!(held, image.digest());
    assert_eq!(
        held.to_string(),
        client
            .table_status(&TableName::default(), true)
            .await
            .unwrap()
            .digest
    );
}
