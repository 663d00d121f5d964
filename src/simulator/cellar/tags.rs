//! A cellar's tags, kept in the fields of the readers that hear them.

use std::sync::Arc;

use super::history::STOPPER_STEP;
use super::rack::Mount;
use super::scenario::Chip;
use super::schedule::Offset;
use super::{Bottle, Cellar};
use crate::domain::tag::{Antenna, Epc, Rssi};
use crate::domain::units::{Seconds, Timestamp};
use crate::simulator::field::{Faults, Field, Logging, Tag};

pub struct Tags {
    cellar: Arc<Cellar>,
    epoch: Timestamp,
    /// One for each of the scenario's readers.
    pub fields: Vec<Field>,
    /// One for each bottle, with the zone that it was last put in.
    stoppers: Vec<(Tag, Option<String>)>,
}

impl Tags {
    /// The bottles are nowhere until the first [`Self::advance`].
    pub fn new(cellar: Arc<Cellar>, epoch: Timestamp) -> Self {
        let fields: Vec<_> = cellar.scenario.readers.iter().map(|_| Field::default()).collect();
        for (index, sensor) in cellar.scenario.sensors.iter().enumerate() {
            let shared = Arc::clone(&cellar);
            let climate = Arc::new(move |at| {
                shared.sensor_reading(&shared.scenario.sensors[index], Offset(at - epoch))
            });
            let tag = Tag::em4325(&sensor.epc, serial(&sensor.epc), climate);
            place(&cellar, &fields, (&tag, &sensor.epc), Some(&sensor.zone));
        }
        let stoppers =
            (0..cellar.bottles.len()).map(|index| (stopper(&cellar, index, epoch), None)).collect();
        Self { cellar, epoch, fields, stoppers }
    }

    /// Moves the bottles to where they are at `now`.
    pub fn advance(&mut self, now: Timestamp) {
        for (bottle, (tag, placed)) in self.cellar.bottles.iter().zip(&mut self.stoppers) {
            let zone = self.cellar.zone_of(bottle, Offset(now - self.epoch));
            if zone != placed.as_deref() {
                place(&self.cellar, &self.fields, (tag, &bottle.epc), zone);
                *placed = zone.map(str::to_owned);
            }
        }
    }
}

fn stopper(cellar: &Arc<Cellar>, index: usize, epoch: Timestamp) -> Tag {
    let shared = Arc::clone(cellar);
    let climate =
        Arc::new(move |at| shared.stopper_reading(&shared.bottles[index], Offset(at - epoch)));
    let bottle @ Bottle { epc, arrived, .. } = &cellar.bottles[index];
    let batch = cellar.batch(bottle);
    let serial = if batch.counterfeit { !serial(epc) } else { serial(epc) };
    let tag = match batch.chip {
        Chip::G2xm => Tag::g2xm(epc, serial),
        Chip::Em4325 => Tag::em4325(epc, serial, climate),
        Chip::MagnusS3 => Tag::magnus_s3(epc, serial, climate),
        Chip::Opus => Tag::opus(epc, serial, climate),
        Chip::Rt0005 => Tag::rt0005(epc, serial, climate),
    };
    if batch.unreadable {
        tag.set_faults(Faults { failure_rate: 1.0, ..Faults::default() });
    }
    let armed_at = epoch + arrived.0;
    tag.arm(Logging { armed_at, interval: STOPPER_STEP, clock_error: Seconds::ZERO });
    tag
}

/// From the EPC alone, so that editing a scenario does not turn its bottles into counterfeits. The
/// checksums of EPCs that differ only in their last 32 bits never collide.
fn serial(epc: &Epc) -> u32 {
    const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    CRC.checksum(epc.bytes())
}

fn place(cellar: &Cellar, fields: &[Field], (tag, epc): (&Tag, &Epc), zone: Option<&str>) {
    let readers = &cellar.scenario.readers;
    let faces = |facing: &String| Some(facing.as_str()) == zone;
    let of = readers.iter().flat_map(|reader| &reader.antennas).filter(|to| faces(to)).count();
    let mut mounts = (0..of).map(|index| Mount { index, of });
    for (reader, field) in readers.iter().zip(fields) {
        let heard_by: Vec<_> = ((1..).zip(&reader.antennas))
            .filter(|(_, facing)| faces(facing))
            .filter_map(|(port, _)| {
                let reply = mounts.next()?.hears(cellar.chance(epc.bytes()))?;
                Some((Antenna(port), Rssi(reply.0 as f32)))
            })
            .collect();
        if heard_by.is_empty() { field.remove(tag) } else { field.place(tag, &heard_by) }
    }
}
