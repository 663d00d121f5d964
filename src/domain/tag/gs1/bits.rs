//! Reads and writes bit fields that are not aligned to bytes, most significant bit first.

pub struct BitReader<'a> {
    bytes: &'a [u8],
    position: usize,
}

impl<'a> BitReader<'a> {
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, position: 0 }
    }

    /// Reads the next `width` bits. `None` if fewer are left.
    pub fn take(&mut self, width: usize) -> Option<u128> {
        let start = self.position;
        self.position += width;
        (start..self.position).try_fold(0, |value, bit| {
            Some(value << 1 | u128::from(self.bytes.get(bit / 8)? >> (7 - bit % 8) & 1))
        })
    }
}

#[derive(Default)]
pub struct BitWriter {
    bytes: Vec<u8>,
    position: usize,
}

impl BitWriter {
    pub fn put(&mut self, value: u64, width: usize) {
        for bit in (0..width).rev() {
            self.bytes.resize(self.position / 8 + 1, 0);
            self.bytes[self.position / 8] |= ((value >> bit & 1) as u8) << (7 - self.position % 8);
            self.position += 1;
        }
    }

    /// The bits written so far, padded with zeros to `length` bytes.
    pub fn into_bytes(mut self, length: usize) -> Vec<u8> {
        self.bytes.resize(length, 0);
        self.bytes
    }
}
