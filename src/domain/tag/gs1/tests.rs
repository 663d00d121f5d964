//! Tests of GTINs, of EPC encoding and decoding, and of the codes that name a bottle.

use proptest::prelude::*;

use super::bits::BitWriter;
use super::code::BadCode;
use super::gtin::BadGtin;
use super::scheme::BadSgtin;
use super::*;
use crate::testing::{seeded, vector_json};

fn gtin() -> Gtin {
    "9521234000426".parse().unwrap()
}

fn item(gtin: Gtin, serial: &str) -> BottleCode {
    BottleCode::Item { gtin, serial: serial.into(), or_epc: None }
}

#[test]
fn a_gtin_of_any_length_prints_as_fourteen_digits() {
    for (text, full) in [
        ("95212340", "00000095212340"),
        ("614141000036", "00614141000036"),
        ("9 521234 000426", "09521234000426"),
    ] {
        assert_eq!(text.parse::<Gtin>().unwrap().to_string(), full);
    }
    let wrong = "9521234000427".parse::<Gtin>();
    assert_eq!(wrong, Err(BadGtin::CheckDigit { text: "9521234000427".into(), expected: 6 }));
    for text in ["", "9.52123E+12", "+9521234000426", "952123400"] {
        assert!(matches!(text.parse::<Gtin>(), Err(BadGtin::Form(_))), "{text}");
    }
}

#[test]
fn only_a_plain_number_that_fits_makes_a_short_sgtin() {
    for (serial, bytes) in [("0", 12), ("274877906943", 12), ("274877906944", 26), ("007", 26)] {
        assert_eq!(encode_sgtin(gtin(), 7, serial).unwrap().bytes().len(), bytes, "{serial}");
    }
    assert_eq!(encode_sgtin(gtin(), 5, "1"), Err(BadSgtin::CompanyDigits(5)));
    assert_eq!(encode_sgtin(gtin(), 7, "n° 1"), Err(BadSgtin::Serial));
}

#[test]
fn decodes_assets_with_text_serials() {
    for (header, type_bits, length, uri) in [
        (0x37, 20, 22, "urn:epc:id:grai:9521234.00000.A%2F1"),
        (0x38, 0, 26, "urn:epc:id:giai:9521234.A%2F1"),
    ] {
        let mut bits = BitWriter::default();
        for (value, width) in [(header, 8), (0, 3), (5, 3), (9_521_234, 24), (0, type_bits)] {
            bits.put(value, width);
        }
        b"A/1".iter().for_each(|character| bits.put((*character).into(), 7));
        assert_eq!(Epc::new(&bits.into_bytes(length)).unwrap().uri().unwrap(), uri);
    }
}

#[test]
fn recognises_a_tag_that_was_never_encoded() {
    let blank = |hex: &str| hex.parse::<Epc>().unwrap().is_factory_default();
    assert!(blank("3005FB63AC1F3681EC880468") && blank("000000000000000000000000"));
    assert!(blank("300833B2DDD9014000000000") && blank("E20068060000000000000000"));
    assert!(blank("FFFFFFFFFFFFFFFFFFFFFFFF"));
    for own in ["3005FB63AC1F3681EC880469", "300833B2DDD9014000000001", "E20068060000000000000001"]
    {
        assert!(!blank(own), "{own}");
    }
}

#[test]
fn a_label_names_the_same_bottle_however_it_is_scanned() {
    for text in [
        "(01)09521234000426(21)A/1(x",
        "(01) 09521234000426 (10) L7 (21) A/1(x",
        "]d201095212340004261726010110L7\x1D21A/1(x\r\n",
        "https://example.com/01/shop/01/9521234000426/10/L7/21/A%2F1(x/?17=260101",
    ] {
        assert_eq!(text.parse(), Ok(item(gtin(), "A/1(x")), "{text}");
    }
}

#[test]
fn digits_that_read_both_ways_keep_both_meanings() {
    let text = "010952123400042621100500";
    let both =
        BottleCode::Item { gtin: gtin(), serial: "100500".into(), or_epc: text.parse().ok() };
    assert_eq!(text.parse(), Ok(both));
    assert_eq!("30 34 ab".parse(), Ok(BottleCode::Epc("3034AB".parse().unwrap())));
}

#[test]
fn a_products_barcode_is_not_taken_for_an_epc() {
    for (text, gtin) in [
        ("036000291452", "036000291452"),
        ("0 36000 29145 2", "036000291452"),
        ("96385074", "96385074"),
        ("09521234000426", "09521234000426"),
        ("0109521234000426", "09521234000426"),
        ("010952123400042617271231", "09521234000426"),
        // UPC-E, with its zeros in each of the four places.
        ("04252614", "042100005264"),
        ("01234531", "012300000451"),
        ("01234543", "012340000053"),
        ("01234558", "012345000058"),
    ] {
        let gtin = gtin.parse().unwrap();
        let product = BottleCode::Product { gtin, or_epc: text.parse().unwrap() };
        assert_eq!(text.parse().as_ref(), Ok(&product), "{text}");
        assert_eq!(product.to_string().parse(), Ok(product));
        let with_symbology = format!("]E0{text}").parse::<BottleCode>();
        assert_eq!(with_symbology, Err(BadCode::NoSerial(gtin)), "{text}");
    }
    assert!(matches!("036000291453".parse(), Ok(BottleCode::Epc(_))));
}

#[test]
fn says_why_a_code_names_no_bottle() {
    for text in ["9521234000426", "(01)09521234000426", "https://example.com/01/09521234000426"] {
        assert_eq!(text.parse::<BottleCode>(), Err(BadCode::NoSerial(gtin())), "{text}");
    }
    assert!(matches!("(01)09521234000427(21)1".parse::<BottleCode>(), Err(BadCode::Gtin(_))));
    for text in ["", "Barolo", "urn:epc:id:sgtin:9521234.000042", "urn:epc:id:sgtin:1.2.%00"] {
        assert!(matches!(text.parse::<BottleCode>(), Err(BadCode::Form(_))), "{text}");
    }
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn an_encoded_sgtin_decodes_to_what_went_in(
        body in 0..10u64.pow(13),
        company_digits in 6..=12usize,
        serial in "[0-9]{1,13}|[!\"%-?A-Z_a-z]{1,20}",
    ) {
        let gtin = Gtin::with_check_digit(body).unwrap();
        let epc = encode_sgtin(gtin, company_digits, &serial).unwrap();
        prop_assert_eq!((epc.gtin(), epc.serial()), (Some(gtin), Some(serial)));
    }

    #[test]
    fn every_uri_that_we_print_parses_again(header in 0x30..=0x38u8, rest: [u8; 11]) {
        if let Some(uri) = Epc::new(&[&[header], &rest[..]].concat()).unwrap().uri() {
            prop_assert_eq!(uri.parse(), Ok(BottleCode::Uri(uri.clone())));
        }
    }

    #[test]
    fn any_text_gives_a_code_or_a_short_error(text in "(urn:epc:|\\(01\\)|\\]|01|a://)?\\PC{0,200}") {
        if let Err(error) = text.parse::<BottleCode>() {
            prop_assert!(error.to_string().chars().count() < 1500);
        }
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn agrees_with_the_epc_vectors() {
    let vectors = vector_json("tags/epc.json");
    for case in vectors["valid"].as_array().unwrap() {
        let text = |name: &str| case[name].as_str().map(str::to_owned);
        let epc: Epc = text("hex").unwrap().parse().unwrap();
        assert_eq!(epc.uri(), text("id_uri"));
        assert_eq!(epc.gtin().map(|gtin| gtin.to_string()), text("gtin14"));
        assert_eq!(epc.serial(), text("serial"));
        assert_eq!(text("tag_uri").unwrap().parse(), Ok(BottleCode::Uri(epc.uri().unwrap())));
        let Some((gtin, serial)) = epc.gtin().zip(epc.serial()) else { continue };
        let link = format!("https://example.com{}", text("digital_link_path").unwrap());
        assert_eq!(link.parse(), Ok(item(gtin, &serial)));
        if case["filter"] == 1 {
            let company_digits = 12 - case["partition"].as_u64().unwrap() as usize;
            assert_eq!(encode_sgtin(gtin, company_digits, &serial), Ok(epc));
        }
    }
    for case in vectors["not_gs1"].as_array().unwrap() {
        assert_eq!(case["hex"].as_str().unwrap().parse::<Epc>().unwrap().uri(), None, "{case}");
    }
}
