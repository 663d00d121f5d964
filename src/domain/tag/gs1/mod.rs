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

/// The EPCs that new UCODE G2XM and G2XL tags hold (NXP SL3ICS1002/1202 revision 3.8, table 11).
const FACTORY_EPCS: [&[u8; 12]; 2] = [
    b"\x30\x05\xFB\x63\xAC\x1F\x36\x81\xEC\x88\x04\x68",
    b"\x30\x05\xFB\x63\xAC\x1F\x38\x41\xEC\x88\x04\x67",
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

    /// Whether the tag has never been encoded: it holds its maker's default EPC, or only zeros.
    pub fn is_factory_default(&self) -> bool {
        let bytes = self.bytes();
        FACTORY_EPCS.iter().any(|epc| bytes == *epc) || bytes.iter().all(|byte| *byte == 0)
    }
}

#[cfg(test)]
mod tests;
