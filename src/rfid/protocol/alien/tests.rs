//! Tests of the whole Alien codec, on what real readers sent and on arbitrary input.

use bytes::BytesMut;
use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::Value;

use super::*;
use crate::domain::tag::Epc;
use crate::rfid::gen2::{self, Pc};
use crate::testing::{seeded, vector, vector_json};

fn expected(file: &str) -> Value {
    vector_json("alien/expected.json")["files"][file].clone()
}

fn published(file: &str) -> String {
    std::fs::read_to_string(vector(&format!("alien/{file}"))).unwrap()
}

/// Parses published text as if it had arrived over the wire, a byte at a time.
fn received(text: &str) -> Reply {
    let mut framer = Framer::default();
    let mut buffer = BytesMut::new();
    let wire = text.trim_end().replace('\n', "\r\n") + "\r\n\0";
    let frame = wire.bytes().find_map(|byte| {
        buffer.extend([byte]);
        framer.next(&mut buffer).unwrap()
    });
    assert_eq!(Notice::find(wire.as_bytes()), None);
    Reply::parse(&frame.unwrap(), "").unwrap()
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn reads_real_tag_lists_and_stream_lines() {
    for file in [
        "taglist-custom-mixed-lengths.txt",
        "taglist-text-9900.txt",
        "taglist.xml",
        "stream-line-f800.txt",
        "stream-line-9900.txt",
    ] {
        let reply = received(&published(file));
        let expected = expected(file);
        let format = CustomFormat::new(expected["format"].as_str().unwrap_or("%k,%a"));
        let entries = taglist::parse(&reply, &format).unwrap();
        let tags = expected["tags"].as_array().unwrap();
        assert_eq!(entries.len(), tags.len(), "{file}");
        let raw_entries = taglist::raw_entries(reply.text(), &format).unwrap();
        for ((entry, tag), (_, fields)) in entries.iter().zip(tags).zip(raw_entries) {
            assert_eq!(tag["epc"], entry.epc.to_string(), "{file}");
            assert_eq!(tag["antenna"], entry.port.0, "{file}");
            assert_eq!(tag["rssi_raw"].as_f64().map(|rssi| rssi as f32), entry.rssi, "{file}");
            for (key, field) in [("count", TagField::Count), ("protocol", TagField::Protocol)] {
                let found = fields.iter().flatten().find(|(name, _)| *name == field);
                assert_eq!(found.map(|(_, text)| text.parse().unwrap()), tag[key].as_u64());
            }
        }
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn reads_real_memory_whose_crc_shows_which_tag_answered() {
    let text = published("g2read-values.txt");
    let expected = expected("g2read-values.txt");
    let expected = expected["lines"].as_array().unwrap();
    assert_eq!(text.lines().count(), expected.len());
    for (line, expected) in text.lines().zip(expected) {
        let reply = received(&format!("G2Read = {line}"));
        let [crc, pc] = parse_words(reply.value("G2Read").unwrap()).unwrap()[..] else { panic!() };
        assert_eq!(expected["crc"], format!("{crc:04X}"));
        assert_eq!(expected["pc"], format!("{pc:04X}"));
        assert_eq!(expected["epc_bits"], Pc(pc).words() * 16);
        let fits = |epc: &Value| {
            let epc: Epc = epc.as_str().unwrap().parse().unwrap();
            gen2::CRC.checksum(&[&pc.to_be_bytes(), epc.bytes()].concat()) == crc
        };
        assert!(fits(&expected["belongs_to_epc"]));
        assert!(!expected["wrongly_logged_for_epc"].as_array().into_iter().flatten().any(fits));
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn reads_a_real_error() {
    let refusal = received(&published("error-154.txt")).refusal().unwrap();
    let expected = expected("error-154.txt");
    assert_eq!(expected["code"], refusal.code.unwrap().0);
    assert_eq!(expected["message"], refusal.text);
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn reads_a_real_readers_settings() {
    let reply = received(&published("info-9650.txt"));
    let expected = expected("info-9650.txt");
    for (name, value) in expected["settings"].as_object().unwrap() {
        assert_eq!(value, reply.value(name).unwrap(), "{name}");
    }
    assert_eq!(expected["model"], model(reply.value("ReaderType").unwrap()));
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn reads_the_xml_of_a_real_heartbeat() {
    let xml = published("heartbeat-f800.xml");
    let expected = expected("heartbeat-f800.xml");
    let fields: Value = taglist::elements(&xml).collect();
    assert_eq!(fields, expected["fields"]);
    assert_eq!(expected["model"], model(fields["ReaderType"].as_str().unwrap()));
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn takes_a_real_stream_header_for_neither_an_answer_nor_tags() {
    let reply = received(&published("stream-header-f800.txt"));
    for (name, value) in expected("stream-header-f800.txt")["fields"].as_object().unwrap() {
        let line = format!("#{name}: {}", value.as_str().unwrap());
        assert!(reply.text().lines().any(|kept| kept == line), "{line}");
        assert!(reply.value(name).is_err());
    }
    assert!(taglist::parse(&reply, &CustomFormat::new("%k,%a")).is_err());
}

/// Fragments of the protocol in random order, which reach deeper into the parser than random bytes
/// do.
fn protocol_fragments() -> impl Strategy<Value = Vec<u8>> {
    const PIECES: &str = "Tag:~Ant:~D1:~C033~0~255~,~ ~|~=~:~\r\n~\0~Error ~Alien>~G2Read~%k~${~}~é\
        ~<Alien-RFID-Tag>~<TagID>~</~</Alien-RFID-Tag-List>~Boot>";
    let pieces: Vec<_> = PIECES.split('~').map(|piece| piece.as_bytes().to_vec()).collect();
    let piece = prop_oneof![30 => prop::sample::select(pieces), 1 => vec(any::<u8>(), 0..4)];
    vec(piece, 0..24).prop_map(|pieces| pieces.concat())
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn arbitrary_input_never_panics_or_grows(bytes in protocol_fragments()) {
        let text = String::from_utf8_lossy(&bytes);
        let format = CustomFormat::new(&text);
        prop_assert_eq!(format.print(|_| None), &*text);
        let _ = (Notice::find(&bytes), MemoryBlock::parse(&text), parse_words(&text), model(&text));
        if let Some(masks) = MaskList::parse(&text) {
            prop_assert_eq!(MaskList::parse(&masks.to_string()), Some(masks));
        }
        if let Ok(reply) = Reply::parse(&bytes, "get TagList") {
            prop_assert!(reply.text().len() <= bytes.len());
            let _ = (reply.refusal(), reply.value("G2Read"));
            for format in [format, CustomFormat::new("%k,%a")] {
                prop_assert!(taglist::parse(&reply, &format).map_or(0, |l| l.len()) <= bytes.len());
            }
        }
    }
}
