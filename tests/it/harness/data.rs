//! Made-up bottles and readings.

use std::sync::LazyLock;

use serde_json::{Value, json};

/// All times in one run count from the same moment.
static NOW: LazyLock<i64> = LazyLock::new(|| jiff::Timestamp::now().as_second());

/// An SGTIN-96 with this serial number.
pub fn epc(serial: u32) -> String {
    format!("3034257BF7194E40{serial:08X}")
}

pub fn hours_ago(hours: i64) -> String {
    jiff::Timestamp::from_second(*NOW - hours * 3600).unwrap().to_string()
}

/// A time in an answer, as Unix time.
pub fn seconds(time: &Value) -> i64 {
    time.as_str().unwrap().parse::<jiff::Timestamp>().unwrap().as_second()
}

/// One reading for each of `hours` (ago), with the fields of `source`, such as `{"epc": ..}`.
pub fn samples(
    source: Value,
    hours: impl IntoIterator<Item = i64>,
    celsius: impl Fn(i64) -> f64,
) -> Vec<Value> {
    let reading = |hour| {
        let mut reading = source.clone();
        reading["at"] = hours_ago(hour).into();
        reading["celsius"] = celsius(hour).into();
        reading
    };
    hours.into_iter().map(reading).collect()
}

pub fn sighting(epc: &str, zone: &str, hours: i64) -> Value {
    json!({"epc": epc, "zone": zone, "at": hours_ago(hours)})
}

/// One field of each item.
pub fn pluck(items: &[Value], field: &str) -> Vec<Value> {
    items.iter().map(|item| item[field].clone()).collect()
}

/// A file of outside test data. Tests that call this are `#[ignore]`d, and fail without the data.
pub fn vector(name: &str) -> std::path::PathBuf {
    let root = std::env::var_os("CORKWATCH_VECTORS")
        .expect("set CORKWATCH_VECTORS to the folder of outside test data");
    std::path::PathBuf::from(root).join(name)
}
