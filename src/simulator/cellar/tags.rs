//! Creates a simulated cellar's tags, and keeps each in the fields of the readers that hear it.

use std::sync::Arc;

use super::history::STOPPER_SAMPLE_INTERVAL;
use super::rack::RackAntenna;
use super::scenario::ChipModel;
use super::schedule::ScenarioTime;
use super::{Cellar, SimulatedBottle};
use crate::domain::tag::{Antenna, Epc, Rssi};
use crate::domain::units::{Seconds, Timestamp};
use crate::simulator::field::{LoggerRun, RfField, SimulatedTag, TagFaults};

pub struct CellarTags {
    cellar: Arc<Cellar>,
    epoch: Timestamp,
    /// One for each of the scenario's readers.
    pub fields: Vec<RfField>,
    /// One tag for each bottle, with the zone that it was last put in.
    stoppers: Vec<(SimulatedTag, Option<String>)>,
}

impl CellarTags {
    /// The bottles are nowhere until the first [`Self::advance`].
    pub fn new(cellar: Arc<Cellar>, epoch: Timestamp) -> Self {
        let fields: Vec<_> = cellar.scenario.readers.iter().map(|_| RfField::default()).collect();
        for (index, sensor) in cellar.scenario.sensors.iter().enumerate() {
            let shared = Arc::clone(&cellar);
            let ambient = Arc::new(move |at| {
                shared.sensor_reading(&shared.scenario.sensors[index], ScenarioTime(at - epoch))
            });
            let tag = SimulatedTag::em4325(&sensor.epc, serial(&sensor.epc), ambient);
            place(&cellar, &fields, (&tag, &sensor.epc), Some(&sensor.zone));
        }
        let stoppers =
            (0..cellar.bottles.len()).map(|index| (stopper(&cellar, index, epoch), None)).collect();
        Self { cellar, epoch, fields, stoppers }
    }

    /// Moves the bottles to where they are at `now`.
    pub fn advance(&mut self, now: Timestamp) {
        for (bottle, (tag, placed)) in self.cellar.bottles.iter().zip(&mut self.stoppers) {
            let zone = self.cellar.zone_of(bottle, ScenarioTime(now - self.epoch));
            if zone != placed.as_deref() {
                place(&self.cellar, &self.fields, (tag, &bottle.epc), zone);
                *placed = zone.map(str::to_owned);
            }
        }
    }
}

fn stopper(cellar: &Arc<Cellar>, index: usize, epoch: Timestamp) -> SimulatedTag {
    let shared = Arc::clone(cellar);
    let ambient = Arc::new(move |at| {
        shared.stopper_reading(&shared.bottles[index], ScenarioTime(at - epoch))
    });
    let bottle @ SimulatedBottle { epc, arrived, .. } = &cellar.bottles[index];
    let batch = cellar.batch(bottle);
    let serial = if batch.counterfeit { !serial(epc) } else { serial(epc) };
    let tag = match batch.chip {
        ChipModel::G2xm => SimulatedTag::g2xm(epc, serial),
        ChipModel::Em4325 => SimulatedTag::em4325(epc, serial, ambient),
        ChipModel::MagnusS3 => SimulatedTag::magnus_s3(epc, serial, ambient),
        ChipModel::Opus => SimulatedTag::opus(epc, serial, ambient),
        ChipModel::Rt0005 => SimulatedTag::rt0005(epc, serial, ambient),
    };
    if batch.unreadable {
        tag.set_faults(TagFaults { failure_rate: 1.0, ..TagFaults::default() });
    }
    let armed_at = epoch + arrived.0;
    tag.arm(LoggerRun { armed_at, interval: STOPPER_SAMPLE_INTERVAL, clock_error: Seconds::ZERO });
    tag
}

/// The serial number in a tag's TID. It depends only on the EPC, so that editing a scenario does
/// not turn its bottles into counterfeits. The checksums of EPCs that differ only in their last 32
/// bits never collide.
fn serial(epc: &Epc) -> u32 {
    const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
    CRC.checksum(epc.bytes())
}

fn place(
    cellar: &Cellar,
    fields: &[RfField],
    (tag, epc): (&SimulatedTag, &Epc),
    zone: Option<&str>,
) {
    let readers = &cellar.scenario.readers;
    let faces = |facing: &String| Some(facing.as_str()) == zone;
    let antenna_count =
        readers.iter().flat_map(|reader| &reader.antennas).filter(|to| faces(to)).count();
    let mut rack_antennas = (0..antenna_count).map(|index| RackAntenna { index, antenna_count });
    for (reader, field) in readers.iter().zip(fields) {
        let heard_by: Vec<_> = ((1..).zip(&reader.antennas))
            .filter(|(_, facing)| faces(facing))
            .filter_map(|(port, _)| {
                let reply = rack_antennas.next()?.received_power(cellar.rng(epc.bytes()))?;
                Some((Antenna(port), Rssi(reply.0 as f32)))
            })
            .collect();
        if heard_by.is_empty() { field.remove(tag) } else { field.place(tag, &heard_by) }
    }
}
