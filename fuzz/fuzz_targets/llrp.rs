//! Fuzzes the LLRP codec: input must either be refused, or decode to messages that are unchanged by
//! encoding and decoding them again.

#![no_main]

use bytes::BytesMut;
use corkwatch_fuzz::rfid::protocol::llrp::{Frame, Version};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    decode(bytes);
    // Random bytes rarely hold correct length fields, so also build a well-framed message from the
    // input.
    if let Some((&kind, recipe)) = bytes.split_first() {
        let body = parameters(&mut recipe.iter().copied(), 0);
        let length = 10 + body.len() as u32;
        decode(&[&[4, kind][..], &length.to_be_bytes(), &[0; 4], &body].concat());
    }
});

/// `(` and the byte after it open a parameter, `)` closes it, and any other byte stands for itself.
fn parameters(recipe: &mut impl Iterator<Item = u8>, depth: u8) -> Vec<u8> {
    let mut bytes = Vec::new();
    while let Some(byte) = recipe.next().filter(|byte| *byte != b')') {
        if byte == b'(' && depth < 16 {
            let kind = 128 + u16::from(recipe.next().unwrap_or(0));
            let body = parameters(recipe, depth + 1);
            bytes.extend([kind, (4 + body.len()) as u16].map(u16::to_be_bytes).as_flattened());
            bytes.extend(body);
        } else {
            bytes.push(byte);
        }
    }
    bytes
}

fn decode(bytes: &[u8]) {
    let mut stream = BytesMut::from(bytes);
    while let Ok(Some(frame)) = Frame::split(&mut stream) {
        let Ok(message) = frame.message() else { continue };
        if let Some(status) = message.status() {
            assert!(!status.to_string().contains(char::is_control));
        }
        let mut again = Vec::new();
        // Replacing invalid UTF-8 can make a string too long to encode.
        if message.encode(Version::V1_0_1, frame.id, &mut again).is_ok() {
            let frame = Frame::split(&mut again[..].into()).unwrap().unwrap();
            assert_eq!(frame.message(), Ok(message));
        }
    }
}
