//! The invented past of a cellar, from which each bottle's verdict can be worked out beforehand.
//!
//! Its 20 zones have six thermometers each. Every year a power cut silences each zone for 14 hours,
//! and the shop is warm for a fortnight. Its bottles arrive at random times, and move up to five times.

use std::f64::consts::TAU;
use std::ops::Range;

use fastrand::Rng;

use crate::bottle::*;
use crate::service::Service;

pub const BOTTLES: u32 = 100_000;
pub const ZONES: u32 = 20;
pub const THERMOMETERS: u32 = 6;
pub const YEAR: i64 = 365 * DAY;
/// It is 22 °C there for a fortnight each year.
pub const SHOP: u32 = 0;
/// Its first thermometer reads just under 20 °C.
pub const LOFT: u32 = 1;
const INTERVAL: usize = 300;
/// How far back the hourly samples of sensor stoppers go.
const STOPPER_HISTORY: i64 = 120 * DAY;

#[derive(Debug, Clone, Copy)]
pub struct History {
    pub length: i64,
    pub end: i64,
}

pub fn zone_name(zone: u32) -> String {
    format!("zone-{zone}")
}

pub fn has_sensor(Bottle(number): Bottle) -> bool {
    number.is_multiple_of(10)
}

impl History {
    /// Each with its zone, oldest first.
    pub fn stays(self, Bottle(number): Bottle) -> Vec<(u32, Range<i64>)> {
        let mut random = Rng::with_seed(number.into());
        let arrival = random.i64(self.end - self.length..self.end - 3 * DAY);
        let mut times = Vec::from_iter((0..random.u8(..6)).map(|_| random.i64(arrival..self.end)));
        times.extend([arrival, self.end]);
        times.sort_unstable();
        times.dedup();
        times.windows(2).map(|pair| (random.u32(..ZONES), pair[0]..pair[1])).collect()
    }

    /// How long the bottle was in a zone during these periods.
    pub fn time_in(self, bottle: Bottle, zone: u32, periods: &[Range<i64>]) -> i64 {
        let stays = self.stays(bottle).into_iter().filter(|(own, _)| *own == zone);
        let shared =
            |a: &Range<i64>, b: &Range<i64>| (a.end.min(b.end) - a.start.max(b.start)).max(0);
        stays.map(|(_, stay)| periods.iter().map(|it| shared(&stay, it)).sum::<i64>()).sum()
    }

    pub fn warm_fortnights(self) -> Vec<Range<i64>> {
        let ends = (0..=self.length / YEAR).map(|year| self.end - 150 * DAY - year * YEAR);
        ends.map(|end| end - 14 * DAY..end).collect()
    }

    fn has_power(self, zone: u32, at: i64) -> bool {
        let start = (200 + i64::from(zone)) * DAY;
        !(start..start + 14 * HOUR).contains(&((self.end - at) % YEAR))
    }

    /// 13 °C, with a swing of 2 °C over the year, and noise.
    fn hundredths(self, zone: u32, thermometer: u32, at: i64) -> i16 {
        let seed = u64::from(zone * THERMOMETERS + thermometer) << 32 | at as u64;
        let noise = Rng::with_seed(seed).i16(-15..=15);
        let age = (self.end - at - 1) % YEAR;
        noise
            + match (zone, thermometer) {
                (SHOP, _) if (150 * DAY..164 * DAY).contains(&age) => 2200,
                (LOFT, 0) => 1960,
                _ => 1300 + (200.0 * (TAU * age as f64 / YEAR as f64).sin()) as i16,
            }
    }

    /// Posts it all, and waits until every bottle is judged.
    pub async fn post(self, service: &Service) {
        for month in (self.end - self.length..self.end).step_by(30 * DAY as usize) {
            let times = Vec::from_iter((month..self.end.min(month + 30 * DAY)).step_by(INTERVAL));
            // Thermometers do not report in the same second.
            let times_of = |n| Vec::from_iter(times.iter().map(|at| at + i64::from(n) * 47));
            let times =
                Vec::from_iter((0..THERMOMETERS).map(|n| Readings::format_times(&times_of(n))));
            let all = (0..ZONES).flat_map(|zone| (0..THERMOMETERS).map(move |n| (zone, n)));
            let bodies = all.map(|(zone, n)| self.readings(zone, n, &times[n as usize]));
            Readings::post_all(bodies, service).await;
        }
        let sightings = runs(0..BOTTLES, 1_000).map(|run| {
            let mut readings = Readings::default();
            for bottle in run.map(Bottle) {
                for (zone, stay) in self.stays(bottle) {
                    readings.sighting(bottle, &zone_name(zone), &rfc3339(stay.start));
                }
            }
            readings
        });
        Readings::post_all(sightings, service).await;
        let stoppers = runs(0..BOTTLES, 50).map(|run| {
            let mut readings = Readings::default();
            for bottle in run.map(Bottle).filter(|bottle| has_sensor(*bottle)) {
                let from = self.stays(bottle)[0].1.start.max(self.end - STOPPER_HISTORY);
                let times = Vec::from_iter((from..self.end).step_by(HOUR as usize));
                let sensor = format!(r#""epc":"{}""#, bottle.epc());
                readings.samples(&sensor, bottle, &Readings::format_times(&times));
            }
            readings
        });
        Readings::post_all(stoppers, service).await;
        service.wait_for_verdicts().await;
        service.vacuum().await;
    }

    fn readings(self, zone: u32, thermometer: u32, times: &[(i64, String)]) -> Readings {
        let sensor = format!(r#""zone":"{}","sensor":"{thermometer}""#, zone_name(zone));
        let mut readings = Readings::default();
        for (at, text) in times.iter().filter(|(at, _)| self.has_power(zone, *at)) {
            readings.sample(&sensor, text, self.hundredths(zone, thermometer, *at));
        }
        readings
    }
}
