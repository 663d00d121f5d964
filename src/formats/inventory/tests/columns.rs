//! Tests of which column becomes which field, and of what is asked about that.

use proptest::prelude::*;

use super::*;
use crate::domain::imports::SavedMapping;
use crate::formats::test_files::{Column, rearranged};
use crate::testing::seeded;

#[test]
fn every_column_is_reported_with_its_field_or_as_ignored() {
    let list = list("SKU,Wine,Price,Qty,Bin\nA1,Brut,19.50,6,R2\nA2,Rosé,21.00,3,R2");
    let fields = list.notes.columns.iter().map(|it| (it.heading.as_str(), it.field));
    let expected = [
        ("SKU", None),
        ("Wine", Some("name")),
        ("Price", None),
        ("Qty", Some("quantity")),
        ("Bin", None),
    ];
    assert_eq!(Vec::from_iter(fields), expected);
    assert_eq!(list.notes.columns[2].values, ["19.50", "21.00"]);
    assert_eq!(list.notes.assumptions, [r#"Ignored columns: "SKU", "Price", "Bin"."#]);
}

#[test]
fn values_decide_what_a_heading_leaves_open() {
    for (file, expected) in [
        (
            "Wine,Yr,Cont.,Qty\nBrut,2016,75cl,6\nRosé,NV,1.5 l,2\nSec,2019,75cl,1",
            "Brut 2016 750 ×6",
        ),
        ("Title,Product,Stock qty\nBrut,Wine,6\nRosé,Wine,2\nSec,Wine,5\nDoux,Wine,1", "Brut ×6"),
        ("Wine,In stock,Bottles held\nBrut,1,6\nRosé,0,0", "Brut ×6"),
        ("Wine,Available,Qty\nBrut,yes,6\nRosé,no,0", "Brut ×6"),
        ("Wine,Min stock,Stock level\nBrut,2,6\nRosé,2,9", "Brut ×6"),
        ("Name,Description,Qty\nB1,Brut,6\nR2,Rosé,2", "Brut ×6"),
        ("Weinname,Jg.,Bestand\nBrut,2016,6\nBrut,2015,3\nBrut,2014,1", "Brut 2016 ×6"),
        ("Cellar book,,\nWine,Vintage,Qty\nBrut,2016,6\nRosé,2018,2", "Brut 2016 ×6"),
    ] {
        assert_eq!(shown(&list(file))[0], expected, "{file}");
    }
}

#[test]
fn a_column_that_could_be_the_quantity_is_asked_about() {
    let file = "Wine,Vintage,Ks\nBrut,2016,6\nRosé,2018,2";
    let asked = question(file);
    let labels = Vec::from_iter(asked.choices.iter().map(|choice| choice.label.as_str()));
    assert_eq!(labels, ["Ks: 6; 2", "None: each row is one bottle"]);
    let bottles = asked.choices.iter().map(|it| with_columns(file, &it.value).unwrap().bottles());
    assert_eq!(Vec::from_iter(bottles), [8, 2]);
    for file in [
        "Wine,Cases,Vintage\nBrut,2,2016\nRosé,5,2018",
        "Wine,Qty,Stock\nBrut,12,6\nRosé,6,2",
        "Wine,In stock?\nBrut,1\nRosé,0",
    ] {
        assert!(question(file).doubt.ends_with("the number of bottles"), "{file}");
    }
    assert_eq!(list("Wine,Price,Rating\nBrut,19,4\nRosé,21,3").bottles(), 2);
}

#[test]
fn the_name_is_asked_about_if_two_columns_have_a_claim() {
    for file in [
        "Name,Wine,Qty\nLes Clos,Chardonnay,6\nLa Butte,Merlot,2",
        "Handle,Vendor,Product,Qty\nbrut,Léa,Wine,6\nsec,Léa,Wine,2\ndoux,Léa,Wine,5",
        "Handle,Vendor,Product category,Qty\nbrut,Léa,Wine,6\nmarc,Léa,Spirits,2",
        "Product,Popis,Qty\nWine,Brut,6\nWine,Rosé,2\nWine,Sec,5\nWine,Doux,1",
    ] {
        assert_eq!(question(file).doubt, "no column is clearly the wine's name", "{file}");
    }
}

#[test]
fn rows_that_differ_in_an_ignored_column_are_not_merged_silently() {
    let described = list("Wine,Appellation,Qty\nRouge,Fleurie,2\nRouge,Morgon,3\nBlanc,Mâcon,1");
    assert_eq!(shown(&described), ["Rouge Fleurie ×2", "Rouge Morgon ×3", "Blanc ×1"]);

    let unknown = "Wine,Trať,Qty\nRouge,Fleurie,2\nRouge,Morgon,3";
    let answered = question(unknown).choices.into_iter();
    let answered = answered.map(|choice| shown(&with_columns(unknown, &choice.value).unwrap()));
    let expected = [["Rouge Fleurie ×2", "Rouge Morgon ×3"], ["Rouge ×2", "Rouge ×3"]];
    assert_eq!(Vec::from_iter(answered), expected);

    let priced = list("Wine,Price,Qty\nRouge,12,2\nRouge,14,3");
    assert!(priced.notes.assumptions[0].ends_with(r#"although they differ in "Price"."#));
}

#[test]
fn the_user_can_give_any_column_to_any_field() {
    let file = "Wine,Year,Extra,Qty,Left\nBrut,2016,Nature,12,5";
    for (columns, expected) in [
        ("quantity:Left", "Brut 2016 ×5"),
        ("quantity:4, quantity:5, ignore:year", "Brut ×5"),
        ("name:1,name:Extra,vintage:none", "Brut Nature ×12"),
        ("auto", "Brut 2016 ×12"),
    ] {
        assert_eq!(shown(&with_columns(file, columns).unwrap()), [expected], "{columns}");
    }
    for (columns, cause) in [("taste:3", "not FIELD:COLUMN"), ("quantity:9", "not one column")] {
        assert!(with_columns(file, columns).unwrap_err().to_string().contains(cause), "{columns}");
    }
}

#[test]
fn a_saved_mapping_applies_only_to_the_same_headings() {
    let chosen = with_columns("Wine,Qty,Left\nBrut,12,5", "quantity:Left").unwrap();
    let saved: Vec<SavedMapping> = chosen.notes.mapping_to_save.into_iter().collect();
    let bottles = |file| {
        let file_hints = FileHints { saved: saved.clone(), ..FileHints::default() };
        read_with(file, ListHints { file: file_hints, ..ListHints::default() }).unwrap().bottles()
    };
    assert_eq!(bottles("WINE;qty;Left\nRosé;6;1"), 1);
    assert_eq!(bottles("Wine,Qty,Lost\nRosé,6,1"), 6);
}

const FIELDS: [Column<4>; 4] = [
    (&["Wine", "Désignation", "Product title", "Popis"], ["Brut", "Rosé", "Reserva", "Ancien"]),
    (&["Vintage", "Jahrgang", "Harvest year", "Yr", ""], ["2016", "NV", "2019", "2008"]),
    (&["Size", "Contenance", "Bottle size", "Objem"], ["75cl", "1.5 l", "75cl", "375 ml"]),
    (&["Qty", "Bestand", "Stock level", "Ks", ""], ["6", "1", "12", "3"]),
];

const PADDING: [Column<4>; 9] = [
    (&["Price", "Unit cost", "PVP"], ["19.50", "42", "17", "120"]),
    (&["SKU", "Item number", "Kód"], ["10021", "10007", "10340", "10002"]),
    (&["No", "#", "Item"], ["1", "2", "3", "4"]),
    (&["In stock", "Active", "Stock?"], ["1", "1", "0", "1"]),
    (&["Organic", "Wine club", "Bio"], ["yes", "no", "no", "yes"]),
    (&["Drink by", "Year bought", "Do"], ["2030", "2027", "2035", "2026"]),
    (&["Product", "Department", "Name of shop"], ["Wine", "Wine", "Wine", "Wine"]),
    (&["Notes", "Wine notes", "Pozn."], ["A gift", "", "Keep upright", "From the fair"]),
    (&["Bottles per case", "Reorder qty", "Min"], ["6", "6", "12", "6"]),
];

proptest! {
    #![proptest_config(seeded(1000))]

    #[test]
    fn shuffled_renamed_and_padded_columns_give_the_right_list_or_a_question(
        file in rearranged(&FIELDS, &PADDING)
    ) {
        const RIGHT: [&str; 4] =
            ["Brut 2016 750 ×6", "Rosé 1500 ×1", "Reserva 2019 750 ×12", "Ancien 2008 375 ×3"];
        match read_plain(&file) {
            Err(Refusal::Ambiguous(_) | Refusal::Unrecognised(_)) => {}
            outcome => {
                let outcome = outcome.map(|list| shown(&list));
                prop_assert_eq!(outcome, Ok(RIGHT.map(String::from).to_vec()), "{}", file);
            }
        }
    }
}
