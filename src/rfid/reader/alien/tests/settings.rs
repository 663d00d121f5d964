//! Tests of readers that the factory or an earlier client left with settings that hide tags.

use super::*;
use crate::rfid::gen2::Session;

async fn left_with(name: &str, value: &str, locks_settings: bool) -> Fixture {
    let settings = [(name.to_owned(), value.to_owned())].into();
    let options = Options { settings, locks_settings, ..model(Model::Alr9900) };
    let fixture = Fixture::start(TransportKind::Network, options, &[]).await;
    for tag in bottles(2) {
        fixture.field.place(&tag, &[(Antenna(1), Rssi(-75.0)), (ANTENNA, Rssi(-50.0))]);
    }
    fixture
}

#[tokio::test]
async fn undoes_each_setting_that_hides_tags_or_else_calls_the_list_incomplete() {
    for (name, value) in [
        ("AcqG2AntennaCombine", "ON"),
        ("TagListAntennaCombine", "ON"),
        ("SpeedFilter", "1 -1"),
        ("RSSIFilter", "5000 50000"),
        ("AcqG2SL", "SL"),
        ("AcqG2Target", "B"),
        ("AcqG2Cycles", "0"),
        ("AcqG2Count", "0"),
        ("AcqTime", "10"),
        ("TagAuth", "h3"),
    ] {
        for is_locked in [false, true] {
            let fixture = left_with(name, value, is_locked).await;
            let mut driver = fixture.connect().await;
            let Inventory { tags, incomplete, .. } = driver.inventory().await.unwrap();
            let is_noted = driver.info().notes.iter().any(|note| note.contains(name));
            assert_eq!([tags.len() < 4, incomplete, is_noted], [is_locked; 3], "{name}");
        }
    }
}

#[tokio::test]
async fn sends_masks_on_every_antenna_and_sets_the_session() {
    let mut fixture = left_with("AcqG2MaskAntenna", "01", false).await;
    fixture.settings.session = Some(Session(2));
    let client = &mut fixture.connect().await.client;
    for (name, value) in [("AcqG2MaskAntenna", "0F"), ("AcqG2Session", "2")] {
        assert_eq!(client.get(name).await.unwrap().unwrap(), value);
    }
}

#[tokio::test]
async fn says_when_an_earlier_client_lowered_the_power() {
    let fixture = left_with("RFAttenuation", "120", false).await;
    assert!(fixture.connect().await.info().notes[0].contains("by 12 dB"));
}

#[tokio::test]
async fn takes_the_guides_reply_to_a_custom_format() {
    let options = Options { misnames_custom_format: true, ..Options::default() };
    let fixture = Fixture::start(TransportKind::Serial, options, &bottles(1)).await;
    assert_eq!(listed(&mut fixture.connect().await).await, [epc(0)]);
}
