//! Tests of writing a tag's EPC and arming a logger.

use super::*;
use crate::domain::tag::encode_sgtin;
use crate::rfid::chip::CannotArm;
use crate::rfid::reader::prepare::{PrepareError, TagName, arm, encode};

const HOUR: Seconds = Seconds::hours(1);

fn blank(serial: u32) -> SimulatedTag {
    SimulatedTag::g2xm(&FACTORY_EPC.parse().unwrap(), serial)
}

fn epcs(fixture: &Fixture) -> Vec<Epc> {
    fixture.field.energise(Antenna(1)).into_iter().map(|tag| tag.epc).collect()
}

#[tokio::test(start_paused = true)]
async fn encodes_one_blank_among_several_despite_failing_reads() {
    let long = encode_sgtin("9521234000426".parse().unwrap(), 7, "L7-001").unwrap();
    for new in [epc(7), long] {
        let tags = [1, 2, 3].map(blank);
        tags[1].set_faults(TagFaults { failure_rate: 0.3, ..TagFaults::default() });
        let mut fixture = Fixture::new(&tags);
        encode(&mut fixture.reader, &TagName::Tid(tags[1].tid()), &new, false).await.unwrap();
        let blank: Epc = FACTORY_EPC.parse().unwrap();
        assert_eq!(epcs(&fixture), [blank.clone(), new, blank]);
    }
}

#[tokio::test(start_paused = true)]
async fn encoding_refuses_whatever_could_give_two_tags_one_identity_or_lose_one() {
    let tags = [
        blank(1),
        SimulatedTag::g2xm(&epc(2), 2),
        SimulatedTag::g2xm(&epc(3), 3),
        SimulatedTag::g2xm(&epc(3), 4),
    ];
    let mut fixture = Fixture::new(&tags);
    let before = epcs(&fixture);
    for (name, new, expected_message) in [
        (TagName::Epc(FACTORY_EPC.parse().unwrap()), 9, "several tags"),
        (TagName::Epc(epc(3)), 9, "several tags"),
        (TagName::Epc(epc(8)), 9, "finds no tag"),
        (TagName::Tid("E20060030000".parse().unwrap()), 9, "finds no tag"),
        (TagName::Epc(epc(2)), 9, "--overwrite"),
        (TagName::Tid(tags[0].tid()), 2, "another tag"),
    ] {
        let error = encode(&mut fixture.reader, &name, &epc(new), false).await.unwrap_err();
        assert!(error.to_string().contains(expected_message), "{name}: {error}");
    }
    assert_eq!(epcs(&fixture), before);
    encode(&mut fixture.reader, &TagName::Epc(epc(2)), &epc(9), true).await.unwrap();
    assert_eq!(epcs(&fixture)[1], epc(9));
}

#[tokio::test(start_paused = true)]
async fn a_write_that_the_tag_did_not_keep_is_an_error() {
    let tag = blank(1);
    tag.set_faults(TagFaults { refuses_writes: true, ..TagFaults::default() });
    let mut fixture = Fixture::new([&tag]);
    let error = encode(&mut fixture.reader, &TagName::Tid(tag.tid()), &epc(1), false).await;
    assert!(error.unwrap_err().to_string().ends_with("too little power"));
}

#[tokio::test(start_paused = true)]
async fn arms_a_new_logger_and_a_full_one_only_when_told_to_discard_its_log() {
    let full = run_of(5000, HOUR);
    let new = [
        SimulatedTag::opus(&epc(1), 1, constant_temperature(12)),
        SimulatedTag::rt0005(&epc(2), 2, constant_temperature(12)),
    ];
    let mut fixture = Fixture::new(&[new, [opus(3, full), rt0005(4, full)]].concat());
    for serial in 1..=4 {
        let name = TagName::Epc(epc(serial));
        let settings = tag_settings();
        let without_discarding = arm(&mut fixture.reader, &name, &settings, HOUR, false).await;
        assert_eq!(without_discarding.is_ok(), serial < 3);
        if let Err(error) = without_discarding {
            assert!(matches!(error, PrepareError::HasLog(4096 | 3958)), "{error}");
            arm(&mut fixture.reader, &name, &settings, HOUR, true).await.unwrap();
        }
    }
    fixture.poll(1).await;
    for serial in 1..=4 {
        assert_eq!(
            (fixture.store.log(serial).len(), fixture.store.conditions(serial)),
            (1, vec![])
        );
    }
}

#[tokio::test(start_paused = true)]
async fn an_opus_that_is_slow_to_show_state_5_is_armed_and_logging() {
    let tag = SimulatedTag::opus(&epc(1), 1, constant_temperature(12));
    tag.set_faults(TagFaults { arms_slowly: true, ..TagFaults::default() });
    let mut fixture = Fixture::new([&tag]);
    arm(&mut fixture.reader, &TagName::Epc(epc(1)), &tag_settings(), HOUR, false).await.unwrap();
    fixture.poll(1).await;
    assert_eq!((fixture.store.log(1).len(), fixture.store.conditions(1)), (1, vec![]));
}

#[tokio::test(start_paused = true)]
async fn says_why_a_tag_cannot_be_armed() {
    let mut fixture = Fixture::new(&[opus(1, run_of(5, HOUR)), SimulatedTag::g2xm(&epc(2), 2)]);
    let mut refusal = async |serial, interval| {
        let name = TagName::Epc(epc(serial));
        arm(&mut fixture.reader, &name, &tag_settings(), interval, true).await.unwrap_err()
    };
    assert!(matches!(refusal(1, HOUR).await, PrepareError::CannotArm(CannotArm::Unstoppable)));
    assert!(refusal(1, Seconds::minutes(45)).await.to_string().contains("1h to 8h"));
    assert!(matches!(refusal(2, HOUR).await, PrepareError::NotALogger));
}
