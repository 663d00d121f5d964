//! Invented bottles, whose every temperature can be worked out again to check what was stored.

use std::f64::consts::TAU;
use std::io::Write;

use futures_util::{StreamExt, stream};
use jiff::Timestamp;

use crate::service::Service;

pub const HOUR: i64 = 3600;
pub const DAY: i64 = 24 * HOUR;
pub const QUARTER_HOUR: usize = 900;
/// How many clients write at once, to us and to the baseline alike.
pub const WRITERS: usize = 4;
pub const BOTTLES_PER_WINE: u32 = 500;
/// The company prefix of GS1's own examples.
const COMPANY: u32 = 614_141;

#[derive(Debug, Clone, Copy)]
pub struct Bottle(pub u32);

impl Bottle {
    pub fn wine(self) -> u32 {
        self.0 / BOTTLES_PER_WINE
    }

    /// An SGTIN-96.
    pub fn epc(self) -> String {
        let company = u128::from(COMPANY);
        let item = u128::from(self.wine());
        format!("{:024X}", 0x3034 << 80 | company << 58 | item << 38 | u128::from(self.0))
    }

    pub fn gtin(self) -> String {
        let digits = format!("0{COMPANY:07}{:05}", self.wine());
        let weighted = digits.bytes().zip([3, 1].iter().cycle());
        let sum: u32 = weighted.map(|(digit, weight)| u32::from(digit - b'0') * weight).sum();
        format!("{digits}{}", (10 - sum % 10) % 10)
    }

    /// 13 °C, with normal noise of 0.3 °C.
    pub fn hundredths(self, at: i64) -> i16 {
        let mut random = fastrand::Rng::with_seed(u64::from(self.0) << 32 | at as u64);
        let noise = (-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos();
        1300 + (30.0 * noise).round() as i16
    }

    /// Panics unless its stopper's history is exactly its samples at `times`.
    pub async fn verify(self, service: &Service, times: impl Iterator<Item = i64>) {
        let mut stored = Vec::new();
        let mut cursor = Some(String::new());
        while let Some(from) = cursor {
            let page = service.get(&format!("bottles/{}/history?cursor={from}", self.epc())).await;
            for item in
                page["items"].as_array().unwrap().iter().filter(|i| i["source"] == "stopper")
            {
                let at: Timestamp = item["at"].as_str().unwrap().parse().unwrap();
                let hundredths = (item["celsius"].as_f64().unwrap() * 100.0).round();
                stored.push((at.as_second(), hundredths as i16));
            }
            cursor = page["next"].as_str().map(str::to_owned);
        }
        let sent: Vec<_> = times.map(|at| (at, self.hundredths(at))).collect();
        assert!(stored == sent, "{self:?}: sent {} samples, stored {}", sent.len(), stored.len());
    }
}

pub fn now() -> i64 {
    Timestamp::now().as_second()
}

pub fn rfc3339(at: i64) -> String {
    Timestamp::from_second(at).unwrap().to_string()
}

/// The body of one `POST /readings`.
#[derive(Default)]
pub struct Readings(Vec<u8>);

impl Readings {
    /// Each bottle's samples at each of `times`.
    pub fn of(bottles: impl Iterator<Item = u32>, times: &[i64]) -> Self {
        let mut readings = Self::default();
        let times = Self::format_times(times);
        for bottle in bottles.map(Bottle) {
            readings.samples(&format!(r#""epc":"{}""#, bottle.epc()), bottle, &times);
        }
        readings
    }

    pub fn format_times(times: &[i64]) -> Vec<(i64, String)> {
        times.iter().map(|at| (*at, rfc3339(*at))).collect()
    }

    /// `sensor` is a JSON member that names the sensor, which measures what `like` would.
    pub fn samples(&mut self, sensor: &str, like: Bottle, times: &[(i64, String)]) {
        times.iter().for_each(|(at, text)| self.sample(sensor, text, like.hundredths(*at)));
    }

    /// `hundredths` must not be negative.
    pub fn sample(&mut self, sensor: &str, at: &str, hundredths: i16) {
        let whole = hundredths / 100;
        let cents = hundredths % 100;
        write!(self.0, r#",{{{sensor},"at":"{at}","celsius":{whole}.{cents:02}}}"#).unwrap();
    }

    pub fn sighting(&mut self, bottle: Bottle, zone: &str, at: &str) {
        write!(self.0, r#",{{"epc":"{}","zone":"{zone}","at":"{at}"}}"#, bottle.epc()).unwrap();
    }

    /// Returns once they are committed.
    pub async fn post(self, service: &Service) {
        if let Some(items) = self.0.strip_prefix(b",") {
            service.post("readings", [br#"{"readings":["#, items, b"]}"].concat()).await;
        }
    }

    pub async fn post_all(bodies: impl IntoIterator<Item = Self>, service: &Service) {
        stream::iter(bodies).for_each_concurrent(WRITERS, |body| body.post(service)).await;
    }
}

/// Cuts a range of bottles into runs of at most `size`.
pub fn runs(all: std::ops::Range<u32>, size: u32) -> impl Iterator<Item = std::ops::Range<u32>> {
    all.clone().step_by(size as usize).map(move |first| first..all.end.min(first + size))
}
