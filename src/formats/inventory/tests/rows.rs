//! Tests of rows that are not plain: totals, odd cells, packs, and rows that continue another.

use super::*;

#[test]
fn a_row_that_adds_up_others_is_a_total_in_any_language() {
    let head = "Wine,Producer,Vintage,Qty\n";
    let wines = "Brut,Léa,2016,6\nRosé,Léa,2018,4\n";
    for (rows, bottles) in [
        (format!("{wines}Celkem,,,10"), 10),
        (format!("{wines}合計,,,10"), 10),
        (format!("{wines},,,10"), 10),
        (format!("{wines}Total,,,11"), 10),
        (format!("Yhteensä,,,10\n{wines}"), 10),
        (format!("{wines}Ara toplam,,,10\nSec,Léa,2019,3\nAra toplam,,,3\nToplam,,,13"), 13),
        (format!("Cave (2),,,10\n{wines}Shop (1),,,3\nSec,Léa,2019,3"), 13),
        (format!("{wines}Sec,Léa,2019,10"), 20),
    ] {
        assert_eq!(list(format!("{head}{rows}")).bottles(), bottles, "{rows}");
    }
}

#[test]
fn a_last_row_that_may_be_a_total_is_asked_about() {
    let file = "Wine,Qty\nBrut,6\nRosé,4\nSec,3\nCelkem,13";
    let answered = question(file).choices.into_iter().map(|choice| {
        let hints = ListHints { totals: Some(choice.value), ..ListHints::default() };
        read_with(file, hints).unwrap().bottles()
    });
    assert_eq!(Vec::from_iter(answered), [13, 26]);
}

#[test]
fn an_odd_cell_is_left_empty_with_a_note() {
    let list = list(
        "Wine,Vintage,Size,Qty\nBrut,8888,75cl,1\nRosé,2021/2022,n/a,2\nSec,2019,Bottle (75cl),3",
    );
    assert_eq!(shown(&list), ["Brut 750 ×1", "Rosé ×2", "Sec 2019 750 ×3"]);
    let note = &list.notes.assumptions[0];
    assert!(["line 2: \"8888\"", "2021/2022", "n/a"].iter().all(|it| note.contains(it)), "{note}");
}

#[test]
fn a_refusal_lists_every_bad_line() {
    let file = "Wine,EPC,Qty\nBrut,3034zz,1\nRosé,3034aa,1\nSec,3034bb,6\nDoux,,6.000";
    let Err(Refusal::Lines(bad)) = read_plain(file) else { panic!("it was not refused") };
    assert_eq!(Vec::from_iter(bad.lines.iter().map(|it| it.line)), [2, 4, 5]);
}

#[test]
fn a_quantity_beside_a_pack_is_asked_about() {
    let file = "Wine,Size,Qty\nBrut,6x75cl,2\nRosé,75cl,1";
    assert_eq!(question(file).parameter, "quantity_unit");
    for (unit, first) in
        [(QuantityUnit::Packs, "Brut 750 ×12"), (QuantityUnit::Bottles, "Brut 750 ×2")]
    {
        let list = read_with(file, ListHints { quantity_unit: Some(unit), ..ListHints::default() });
        assert_eq!(shown(&list.unwrap()), [first, "Rosé 750 ×1"]);
    }
}

#[test]
fn a_row_with_no_name_continues_the_wine_above_it() {
    let list = list("Wine,Vintage,Size,Qty\nREDS\nReserva,2016,75cl,6\n,2015,,3\n,,1.5 l,1");
    assert_eq!(shown(&list), ["Reserva 2016 750 ×6", "Reserva 2015 ×3", "Reserva 2016 1500 ×1"]);
}

#[test]
fn cases_are_never_counted_as_bottles_or_left_out_unasked() {
    let units = "Wine,Qty,Unit\nBrut,2,Case of 12\nRosé,4,Bottle\nSec,3,CS6";
    assert_eq!(question(units).parameter, "quantity_unit");
    let in_packs = ListHints { quantity_unit: Some(QuantityUnit::Packs), ..ListHints::default() };
    assert_eq!(read_with(units, in_packs).unwrap().bottles(), 46);
    assert!(
        read_plain("Wine,Qty,Einheit\nBrut,2,Karton").unwrap_err().to_string().contains("how many")
    );

    let both = "Wine,Case size,Cases,Bottles\nBrut,12,2,3\nRosé,6,4,\nSec,12,,5";
    let added = with_columns(both, &question(both).choices[0].value).unwrap();
    assert_eq!(shown(&added), ["Brut ×27", "Rosé ×24", "Sec ×5"]);
    assert_eq!(list("Wine,Case size,Bottles\nBrut,12,3").bottles(), 3);
    assert!(question("Wine,Bottles,Magnums\nBrut,12,2").doubt.starts_with("\"Magnums\" may count"));
}

#[test]
fn a_shops_variants_and_ditto_marks_continue_the_row_above() {
    let shop = list("Title,Option1 Name,Option1 Value,Qty\nBrut,Vintage,2018,6\n,,2019,12");
    assert_eq!(shown(&shop), ["Brut 2018 ×6", "Brut 2019 ×12"]);
    let dittos =
        list("Producer,Wine,Vintage,Qty\nLéa,Brut,2018,6\nidem,idem,2019,2\nidem,Sec,2019,1");
    assert_eq!(shown(&dittos), ["Brut 2018 ×6", "Brut 2019 ×2", "Sec 2019 ×1"]);
    assert!(
        wines(&dittos).iter().all(|(wine, _)| wine.unwrap().producer.as_deref() == Some("Léa"))
    );
}

#[test]
fn namesakes_under_different_producers_get_a_note() {
    let list = list("Producer,Wine,Qty\nLéa,Brut,6\n,Sec,4\nNoé,Brut,3\n,Sec,5");
    assert!(list.notes.assumptions[0].starts_with("Lines 3 and 5 were taken for one wine"));
}

#[test]
fn wine_that_is_on_order_is_not_stock() {
    let file =
        "Wine,Qty,Status\nA,6,In stock\nB,12,On order\nC,3,Vendu\nD,6,En primeur\nE,5,Not sold";
    assert_eq!(list(file).bottles(), 11);
}
