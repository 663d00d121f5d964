//! GS1 codes: decodes and encodes EPCs, and parses the barcodes and URIs that name the same bottle.

mod bits;
mod code;
mod gtin;
mod scheme;

pub use code::BottleCode;
pub use gtin::Gtin;
pub use scheme::encode_sgtin;

use super::Epc;
use scheme::Gs1Key;

/// The EPCs that every new chip of some model holds.
const FACTORY_EPCS: [&[u8; 12]; 6] = [
    // UCODE G2XM and G2XL (NXP SL3ICS1002/1202 revision 3.8, table 11).
    b"\x30\x05\xFB\x63\xAC\x1F\x36\x81\xEC\x88\x04\x68",
    b"\x30\x05\xFB\x63\xAC\x1F\x38\x41\xEC\x88\x04\x67",
    // Impinj's Monza chips, as seen in captures and in other projects' logs.
    b"\x30\x08\x33\xB2\xDD\xD9\x01\x40\x00\x00\x00\x00",
    b"\x30\x08\x33\xB2\xDD\xD9\x01\x40\x35\x05\x00\x00",
    b"\x30\x08\x33\xB2\xDD\xD9\x04\x80\x35\x05\x00\x00",
    b"\x30\x08\x33\xB2\xDD\xD9\x06\xC0\x00\x00\x00\x00",
];

impl Epc {
    /// The identity URI, such as `urn:epc:id:sgtin:0614141.812345.6789`. `None` if the EPC is in no
    /// GS1 scheme that we know. Such an EPC still identifies a bottle.
    pub fn uri(&self) -> Option<String> {
        Gs1Key::decode(self).map(|key| key.to_string())
    }

    /// The product number, if this is an SGTIN.
    pub fn gtin(&self) -> Option<Gtin> {
        Gs1Key::decode(self)?.sgtin().map(|(gtin, _)| gtin)
    }

    /// The serial number, if this is an SGTIN.
    pub fn serial(&self) -> Option<String> {
        Gs1Key::decode(self)?.sgtin().map(|(_, serial)| serial)
    }

    /// Whether the tag has never been encoded. It then holds its maker's default EPC, only zeros,
    /// only ones, or the start of its TID and then zeros, as a UCODE G2iL does.
    pub fn is_factory_default(&self) -> bool {
        let is_all = |bytes: &[u8], value| bytes.iter().all(|byte| *byte == value);
        match self.bytes() {
            [0xE2, _, _, _, rest @ ..] if rest.len() >= 8 => is_all(rest, 0),
            bytes if bytes.len() >= 12 && is_all(bytes, 0xFF) => true,
            bytes => FACTORY_EPCS.iter().any(|epc| bytes == *epc) || is_all(bytes, 0),
        }
    }
}

#[cfg(test)]
mod tests;
