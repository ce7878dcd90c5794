//! A state directory that fails for a while.

use std::fs;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::image;
use super::patches::start_with;
use crate::card::CardSettings;

#[tokio::test]
async fn the_alarm_of_an_unwritable_directory_clears_without_an_update() {
    let directory = tempfile::tempdir().unwrap();
    let settings = CardSettings {
        state: Some(directory.path().into()),
        ..CardSettings::default()
    };
    let (card, mut client) = start_with(settings).await;
    // A file cannot be renamed over a directory, so writing fails as it does on a full disk.
    let stored = directory.path().join("image");
    fs::create_dir(&stored).unwrap();
    let image = image("10.0.0.0/8 a");
    client.install(&image).await.unwrap();
    let alarm = card.current_status().state_error;
    assert!(alarm.contains("cannot be written"), "{alarm}");

    fs::remove_dir(&stored).unwrap();
    let clearing = async {
        while !card.current_status().state_error.is_empty() {
            sleep(Duration::from_millis(50)).await;
        }
    };
    timeout(Duration::from_secs(60), clearing).await.unwrap();
    assert!(fs::read(&stored).unwrap().ends_with(&image.to_bytes()));
}
