//! Splits the bytes from an Alien reader into replies. The only delimiter is the NUL that ends each
//! reply.

use bytes::{Buf, BytesMut};

/// The longest reply that we accept. A reader's list holds 6,000 tags (Reader Interface Guide,
/// 2016), and an entry in XML with the longest EPC and two 32-word blocks of memory is under 800
/// bytes.
pub const MAX_REPLY_BYTES: usize = 5 << 20;

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("a reply ran past {} MiB without ending", MAX_REPLY_BYTES >> 20)]
pub struct ReplyTooLong;

/// Finds replies in a buffer that the caller keeps filling.
#[derive(Debug, Default)]
pub struct Framer {
    /// How much of the buffer is known to hold no NUL, so that a long reply is searched only once.
    searched_bytes: usize,
}

impl Framer {
    /// Takes the next whole reply from the front of `buffer`, without its NUL.
    pub fn next(&mut self, buffer: &mut BytesMut) -> Result<Option<BytesMut>, ReplyTooLong> {
        let start = self.searched_bytes.min(buffer.len());
        let nul = buffer[start..].iter().position(|&byte| byte == 0).map(|at| start + at);
        if nul.unwrap_or(buffer.len()) > MAX_REPLY_BYTES {
            return Err(ReplyTooLong);
        }
        let Some(nul) = nul else {
            self.searched_bytes = buffer.len();
            return Ok(None);
        };
        self.searched_bytes = 0;
        let reply = buffer.split_to(nul);
        buffer.advance(1);
        Ok(Some(reply))
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn replies<'a>(
        pieces: impl IntoIterator<Item = &'a [u8]>,
    ) -> Result<Vec<Vec<u8>>, ReplyTooLong> {
        let mut framer = Framer::default();
        let mut buffer = BytesMut::new();
        let mut found = Vec::new();
        for piece in pieces {
            buffer.extend_from_slice(piece);
            while let Some(reply) = framer.next(&mut buffer)? {
                found.push(reply.to_vec());
            }
        }
        Ok(found)
    }

    #[test]
    fn takes_a_reply_of_exactly_the_limit() {
        let longest = vec![b'x'; MAX_REPLY_BYTES];
        assert_eq!(replies([&longest[..], b"\0"]).unwrap(), [longest]);
    }

    #[test]
    fn refuses_one_byte_more_whether_or_not_it_ends() {
        let mut oversized = vec![b'x'; MAX_REPLY_BYTES + 1];
        assert_eq!(replies(oversized.chunks(4096)), Err(ReplyTooLong));
        oversized.push(0);
        assert_eq!(replies([&oversized[..]]), Err(ReplyTooLong));
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn finds_the_same_replies_wherever_the_stream_is_split(
            sent in vec(vec(1..=255u8, 0..30), 0..5),
            unfinished in vec(1..=255u8, 0..10),
        ) {
            let mut stream: Vec<u8> = sent.iter().flat_map(|r| r.iter().copied().chain([0])).collect();
            stream.extend(unfinished);
            for at in 0..=stream.len() {
                prop_assert_eq!(&replies([&stream[..at], &stream[at..]]).unwrap(), &sent);
            }
            prop_assert_eq!(&replies(stream.chunks(1)).unwrap(), &sent);
        }
    }
}
