//! Writes stock lists and temperature histories as CSV. Our own imports read these files back
//! unchanged, and they are safe to open in a spreadsheet.

use super::cell_text::escape_formula;
use crate::domain::exposure::{Source, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{Sample, Timestamp};
use crate::domain::wine::WineFacts;

/// Without this mark, Excel reads UTF-8 as a legacy code page.
const BYTE_ORDER_MARK: &str = "\u{feff}";

/// A bottle in a list of stock.
pub struct StockRow<'a> {
    pub epc: &'a Epc,
    pub wine: Option<&'a WineFacts>,
    pub zone: Option<&'a str>,
    pub status: String,
    pub last_seen: Option<Timestamp>,
    pub verdict: Verdict,
}

pub fn stock_csv<'a>(bottles: impl IntoIterator<Item = StockRow<'a>>) -> String {
    let header = [
        "epc",
        "producer",
        "name",
        "vintage",
        "style",
        "size_ml",
        "gtin",
        "policy",
        "zone",
        "status",
        "last_seen",
        "verdict",
    ];
    let rows =
        bottles.into_iter().map(|StockRow { epc, wine, zone, status, last_seen, verdict }| {
            [
                epc.to_string(),
                text(wine.and_then(|wine| wine.producer.as_ref())),
                text(wine.map(|wine| &wine.name)),
                text(wine.and_then(|wine| wine.vintage)),
                text(wine.and_then(|wine| wine.style.as_ref())),
                text(wine.and_then(|wine| wine.size_ml)),
                text(wine.and_then(|wine| wine.gtin)),
                text(wine.and_then(|wine| wine.policy.as_ref())),
                text(zone),
                status,
                text(last_seen),
                keyword(verdict),
            ]
        });
    write(BYTE_ORDER_MARK, std::iter::once(header.map(String::from)).chain(rows))
}

/// The first line of a CSV file of samples. With `marks_suspects`, one more column says whether each
/// is a suspect.
pub fn history_header(marks_suspects: bool) -> String {
    format!("at,celsius,source,sensor{}\n", if marks_suspects { ",suspect" } else { "" })
}

/// More lines for that file: samples, each with its source and the name of its sensor, and with
/// whether it is a suspect.
pub fn history_rows<'a>(
    samples: impl Iterator<Item = ((Sample, Source, &'a str), bool)>,
    marks_suspects: bool,
) -> String {
    let rows = samples.map(|((Sample { at, temperature }, source, sensor), is_suspect)| {
        let celsius = temperature.celsius().to_string();
        let cells = [at.to_string(), celsius, keyword(source), text(Some(sensor))];
        cells.into_iter().chain(marks_suspects.then(|| is_suspect.to_string()))
    });
    write("", rows)
}

fn write(start: &str, rows: impl Iterator<Item = impl IntoIterator<Item = String>>) -> String {
    let mut writer = csv::Writer::from_writer(Vec::from(start));
    for row in rows {
        writer.write_record(row).expect("rows of one length can be written to memory");
    }
    let bytes = writer.into_inner().expect("memory can be flushed");
    String::from_utf8(bytes).expect("only text was written")
}

fn text(value: Option<impl ToString>) -> String {
    value.map(|value| escape_formula(&value.to_string()).into()).unwrap_or_default()
}

/// The name that a variant has in JSON.
fn keyword(variant: impl serde::Serialize) -> String {
    text(serde_json::json!(variant).as_str())
}

#[cfg(test)]
mod tests {
    use jiff::tz::TimeZone;
    use proptest::prelude::*;

    use super::*;
    use crate::domain::units::Temperature;
    use crate::formats::{inventory, logger};
    use crate::testing::seeded;

    fn stock_of(wine: &WineFacts) -> String {
        let epc = &"3034257BF7194E4000001A85".parse().unwrap();
        let wine = Some(wine);
        let zone = Some("cellar");
        let status = "present".into();
        stock_csv([StockRow { epc, wine, zone, status, last_seen: None, verdict: Verdict::Ok }])
    }

    #[test]
    fn a_formula_stays_text() {
        let csv = stock_of(&WineFacts::named("=1+1".parse().unwrap()));
        let row = "3034257BF7194E4000001A85,,'=1+1,,,,,,cellar,present,,ok";
        assert_eq!(csv.lines().nth(1), Some(row));
    }

    #[test]
    fn a_history_reads_back_with_its_sensors_apart() {
        let sample = |second: i64, hundredths| Sample {
            at: Timestamp::from_unix(1_700_000_000 + second),
            temperature: Temperature::from_hundredths(hundredths),
        };
        let samples = [
            (sample(0, -105), Source::Zone, "=power room"),
            (sample(0, 3500), Source::Stopper, "3034"),
            (sample(60, 1300), Source::Zone, "=power room"),
        ];
        let rows = history_rows(samples.into_iter().map(|row| (row, false)), false);
        let csv = history_header(false) + &rows;
        let hints = logger::Hints::default();
        let log = logger::read(csv.as_bytes(), &hints, &TimeZone::UTC, Timestamp::MAX).unwrap();
        let series: Vec<_> = log.series.iter().map(|s| (&*s.sensor, &s.samples[..])).collect();
        let zone = ("zone =power room", &[sample(0, -105), sample(60, 1300)][..]);
        assert_eq!(series, [zone, ("stopper 3034", &[sample(0, 3500)])]);
    }

    proptest! {
        #![proptest_config(seeded(200))]

        #[test]
        fn any_wine_reads_back_unchanged(
            name in "[='@+a-zé;|\",-][='@+a-zé;|\", -]{0,8}",
            producer in prop::option::of("[='a-z;\",]{1,6}"),
            vintage in prop::option::of(1800..2030_i16),
            size_ml in prop::option::of(1..30_000_i32),
        ) {
            let wine = WineFacts {
                producer: producer.map(|producer| producer.parse().unwrap()),
                vintage,
                size_ml,
                gtin: Some("0614141000012".parse().unwrap()),
                ..WineFacts::named(name.parse().unwrap())
            };
            let list = inventory::read(stock_of(&wine).as_bytes(), &Default::default(), &TimeZone::UTC).unwrap();
            prop_assert_eq!(&list.entries[0].wine, &Some(wine));
        }
    }
}
