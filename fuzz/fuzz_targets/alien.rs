//! Fuzzes the Alien codec: no input may make it panic, and a mask that it parses must parse the
//! same after being printed.

#![no_main]

use bytes::BytesMut;
use corkwatch_fuzz::rfid::protocol::alien::{
    CustomFormat, Framer, MaskList, MemoryBlock, Notice, Reply, model, parse_words, taglist,
};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    Notice::find(bytes);
    let mut framer = Framer::default();
    let mut stream = BytesMut::from(bytes);
    stream.extend_from_slice(b"\0");
    let mut template = String::from("%i,%a,%m");
    while let Ok(Some(frame)) = framer.next(&mut stream) {
        let Ok(reply) = Reply::parse(&frame, "t") else { continue };
        reply.refusal();
        let _ = taglist::parse(&reply, &CustomFormat::new(&template));
        let value = reply.value("a").unwrap_or(reply.text());
        model(value);
        parse_words(value);
        MemoryBlock::parse(value);
        if let Some(masks) = MaskList::parse(value) {
            assert_eq!(MaskList::parse(&masks.to_string()), Some(masks));
        }
        // Use each reply as the custom format for the next, so that formats are fuzzed too.
        reply.text().clone_into(&mut template);
    }
});
