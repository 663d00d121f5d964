//! Splits a stream of bytes into LLRP messages, and writes the header of an outgoing message.

use bytes::{Buf, BytesMut};

use super::wire::{Decoder, Encoder, TYPE_BITS, WireField};
use super::{Malformed, Message, MessageType, TooLong};

/// The longest message that we accept. The reports that we ask for are under a tenth of this.
pub const MAX_MESSAGE_BYTES: usize = 1 << 20;
const HEADER_BYTES: usize = 10;

codes! {
    /// The edition of the standard that a message follows.
    Version(u8) { V1_0_1 = 1, V1_1 = 2 }
}

/// A header gives an impossible length. The stream cannot be read further, because nothing else
/// marks where the next message starts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a message claims {0} bytes, outside the limits of {HEADER_BYTES} to {MAX_MESSAGE_BYTES}")]
pub struct BadLength(u32);

/// One whole message, with its body not yet decoded.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Frame {
    pub version: Version,
    pub kind: MessageType,
    /// The message ID. A response repeats the ID of its request; on any other message the ID means
    /// nothing.
    pub id: u32,
    body: BytesMut,
}

impl Frame {
    /// Removes the first message from `buffer`. Returns `None`, and leaves the buffer alone, until
    /// the whole message has arrived.
    pub fn split(buffer: &mut BytesMut) -> Result<Option<Self>, BadLength> {
        let Some(mut header) = buffer.get(..HEADER_BYTES) else { return Ok(None) };
        let first = header.get_u16();
        let declared_length = header.get_u32();
        let id = header.get_u32();
        let length = declared_length as usize;
        if !(HEADER_BYTES..=MAX_MESSAGE_BYTES).contains(&length) {
            return Err(BadLength(declared_length));
        }
        if buffer.len() < length {
            return Ok(None);
        }
        buffer.advance(HEADER_BYTES);
        Ok(Some(Self {
            version: Version((first >> 10) as u8 & 0b111),
            kind: MessageType(first & TYPE_BITS),
            id,
            body: buffer.split_to(length - HEADER_BYTES),
        }))
    }

    pub fn message(&self) -> Result<Message, Malformed> {
        Message::decode(self.kind, Decoder(&self.body))
    }
}

impl Message {
    /// Appends this message to `bytes`, or on an error leaves them as they were.
    pub fn encode(&self, version: Version, id: u32, bytes: &mut Vec<u8>) -> Result<(), TooLong> {
        let start = bytes.len();
        let mut out = Encoder { bytes, overflowed: false };
        (u16::from(version.0) << 10 | self.kind().0).encode_field(&mut out);
        0_u32.encode_field(&mut out);
        id.encode_field(&mut out);
        self.encode_body(&mut out);
        match u32::try_from(out.bytes.len() - start) {
            Ok(length) if !out.overflowed => {
                bytes[start + 2..start + 6].copy_from_slice(&length.to_be_bytes());
                Ok(())
            }
            _ => {
                bytes.truncate(start);
                Err(TooLong)
            }
        }
    }
}
