//! Tests of the LLRP codec: awkward framing, malformed input, and the bytes that we send.

use bytes::BytesMut;
use proptest::collection::vec;
use proptest::prelude::*;

use super::*;
use crate::testing::seeded;

pub fn encode(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(Version::V1_0_1, 7, &mut bytes).unwrap();
    bytes
}

pub fn decode(bytes: &[u8]) -> Result<Message, Malformed> {
    Frame::split(&mut bytes.into()).unwrap().unwrap().message()
}

fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex.replace(' ', "")).unwrap()
}

fn framed(kind: MessageType, body: &[u8]) -> Vec<u8> {
    let length = 10 + body.len() as u32;
    [&(0x400 | kind.0).to_be_bytes()[..], &length.to_be_bytes(), &[0; 4], body].concat()
}

fn tlv(kind: u16, body: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes()[..], &(4 + body.len() as u16).to_be_bytes(), body].concat()
}

fn report(body: &str) -> Result<Message, Malformed> {
    decode(&framed(MessageType::RO_ACCESS_REPORT, &bytes(body)))
}

fn any_result() -> impl Strategy<Value = OpResult> {
    (any::<(bool, u8, u16)>(), vec(any::<u16>(), 0..4)).prop_map(|((read, code, id), data)| {
        if read {
            OpResult::Read(C1g2ReadResult { outcome: ReadOutcome(code), id, data })
        } else {
            OpResult::Write(C1g2WriteResult { outcome: WriteOutcome(code), id, written: id })
        }
    })
}

prop_compose! {
    fn any_record()(
        epc in vec(any::<u8>(), 64),
        bits in prop_oneof![Just(96), 0..=512_usize],
        [ro_spec, access_spec] in any::<[Option<u32>; 2]>(),
        [antenna, seen_count, pc] in any::<[Option<u16>; 3]>(),
        [first_seen, last_seen] in any::<[Option<u64>; 2]>(),
        peak_rssi in any::<Option<i8>>(),
        results in vec(any_result(), 0..3),
    ) -> TagReportData {
        let epc = Bits::new(&epc, bits);
        TagReportData {
            epc, ro_spec, antenna, peak_rssi, first_seen, last_seen, seen_count, pc, access_spec, results,
        }
    }
}

fn any_message() -> impl Strategy<Value = Message> {
    prop_oneof![
        vec(any_record(), 0..4).prop_map(Message::Report),
        Just(Message::HeaderOnly(MessageType::KEEPALIVE)),
        any::<u32>().prop_map(|id| Message::Control(MessageType::START_ROSPEC, id)),
        (any::<u16>(), ".{0,20}").prop_map(|(code, text)| {
            Message::Status(MessageType::ERROR_MESSAGE, Status::failure(StatusCode(code), text))
        }),
        any::<u16>().prop_map(|antenna| {
            let event = AntennaEvent { change: AntennaChange::DISCONNECTED, antenna };
            let events = vec![Event::Antenna(event), Event::BufferOverflow(Default::default())];
            Message::Notification(Notification { events, ..Default::default() })
        }),
    ]
}

/// Well-framed parameters of real types with random contents, which reach deeper into the decoder
/// than random bytes do.
fn any_parameters() -> impl Strategy<Value = Vec<u8>> {
    vec(prop_oneof![0..3_u8, any::<u8>()], 0..16).prop_recursive(6, 40, 4, |inner| {
        let kind = prop_oneof![128..=149_u16, 177..=257_u16, 287..=289_u16, 327..=350_u16];
        let parameter = (kind, vec(0..2_u8, 0..12), inner)
            .prop_map(|(kind, fields, nested)| tlv(kind, &[fields, nested].concat()));
        vec(parameter, 0..4).prop_map(|parameters| parameters.concat())
    })
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn a_stream_split_at_any_byte_gives_the_same_messages(messages in vec(any_message(), 1..4)) {
        let stream: Vec<u8> = messages.iter().flat_map(encode).collect();
        let halves = (0..stream.len()).map(|at| vec![&stream[..at], &stream[at..]]);
        for pieces in halves.chain([stream.chunks(1).collect()]) {
            let mut buffer = BytesMut::new();
            let mut decoded = Vec::new();
            for piece in pieces {
                buffer.extend_from_slice(piece);
                while let Some(frame) = Frame::split(&mut buffer).unwrap() {
                    decoded.push(frame.message().unwrap());
                }
            }
            prop_assert_eq!(&decoded, &messages);
            prop_assert!(buffer.is_empty());
        }
    }

    #[test]
    fn random_parameters_under_any_type_are_refused_or_survive_encoding(body in any_parameters()) {
        for kind in 0..=100 {
            if let Ok(message) = decode(&framed(MessageType(kind), &body)) {
                prop_assert_eq!(decode(&encode(&message)), Ok(message));
            }
        }
    }

    #[test]
    fn damage_to_any_byte_of_a_body_is_refused_or_survives_encoding(
        message in any_message(),
        damage in 1..=u8::MAX,
    ) {
        let whole = encode(&message);
        for at in 10..whole.len() {
            let mut damaged = whole.clone();
            damaged[at] ^= damage;
            if let Ok(message) = decode(&damaged) {
                prop_assert_eq!(decode(&encode(&message)), Ok(message));
            }
        }
    }
}

#[test]
fn refuses_an_impossible_length_from_the_header_alone() {
    let split =
        |length: usize| Frame::split(&mut bytes(&format!("043d {length:08x} 00000000"))[..].into());
    assert_eq!(split(MAX_MESSAGE_BYTES), Ok(None));
    for length in [0, 9, MAX_MESSAGE_BYTES + 1, u32::MAX as usize] {
        assert!(split(length).unwrap_err().to_string().contains(&format!("claims {length} bytes")));
    }
}

#[test]
fn refuses_a_parameter_shorter_than_its_header_or_longer_than_its_parent() {
    assert_eq!(report("00f0 0000"), Err(Malformed::Length { kind: 240, length: 0, room: 4 }));
    assert_eq!(report("00f0 0006 00"), Err(Malformed::Length { kind: 240, length: 6, room: 5 }));
    assert_eq!(report("00f0 000a 00f1 0006 ffff"), Err(Malformed::Truncated));
    assert_eq!(report("00f0 0007 81 0001"), Err(Malformed::Missing("EPC")));
}

#[test]
fn errors_nested_as_deep_as_a_parameter_can_hold_are_not_entered() {
    let nested =
        (0..8000).fold(Vec::new(), |inner, _| tlv(289, &[bytes("00b1 00c8"), inner].concat()));
    let body = tlv(287, &[bytes("0064 0000"), nested].concat());
    let message = decode(&framed(MessageType::ERROR_MESSAGE, &body)).unwrap();
    assert_eq!(
        message.status().unwrap().to_string(),
        "no reason given (status 100, parameter 177)"
    );
}

#[test]
fn steps_over_vendor_parameters_and_resumes_after_an_unknown_tv() {
    let first = "00f0 001f  03ff 000e 000000a1 00000001 ffff  81 0002  00f1 0007 0008 aa  ff 81 00";
    let second = "00f0 000b  00f1 0007 0004 bf";
    let expected = [
        TagReportData { epc: Bits::from_bytes(&[0xAA]), antenna: Some(2), ..Default::default() },
        TagReportData { epc: Bits::from_bytes(&[0xB0]), ..Default::default() },
    ];
    let Ok(Message::Report(records)) = report(&format!("{first} {second}")) else { panic!() };
    assert_eq!(records[0], expected[0]);
    assert_eq!((records[1].epc.bytes(), records[1].epc.length()), (expected[1].epc.bytes(), 4));
}

#[test]
fn a_value_too_long_for_its_length_field_is_not_sent() {
    let status = Status::failure(StatusCode::DEVICE_ERROR, "x".repeat(65_530));
    let mut out = vec![1, 2];
    let result =
        Message::Status(MessageType::ERROR_MESSAGE, status).encode(Version::V1_1, 1, &mut out);
    assert_eq!((result, out), (Err(TooLong), vec![1, 2]));
}

#[test]
fn a_readers_error_text_is_shown_as_one_short_line() {
    let status =
        Status::failure(StatusCode::FIELD_ERROR, format!("bad\r\n\x1b{}", "x".repeat(999)));
    assert_eq!(status.to_string(), format!("bad   {} (status 101)", "x".repeat(194)));
}
