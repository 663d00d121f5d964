//! Fuzzes EPC parsing: no input may cause a panic, and an EPC's hexadecimal text, URI and SGTIN
//! must each convert back to the same identity.

#![no_main]

use corkwatch_fuzz::domain::tag::{BottleCode, Epc, encode_sgtin};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let _ = String::from_utf8_lossy(bytes).parse::<BottleCode>();
    let Some(epc) = Epc::new(bytes) else { return };
    assert_eq!(epc.to_string().parse().as_ref(), Ok(&epc));
    let Some(uri) = epc.uri() else { return };
    assert_eq!(uri.parse(), Ok(BottleCode::Uri(uri.clone())));
    if let Some((gtin, serial)) = epc.gtin().zip(epc.serial()) {
        let (company, _) = uri.trim_start_matches("urn:epc:id:sgtin:").split_once('.').unwrap();
        assert_eq!(encode_sgtin(gtin, company.len(), &serial).unwrap().uri(), Some(uri));
    }
});
