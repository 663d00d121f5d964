//! What readers and clients have observed, on its way to the database.
//!
//! The spool keeps a [`Batch`] on disk as JSON, so the names of fields and variants here must not
//! change.

use serde::{Deserialize, Serialize};

use super::tag::{Antenna, Condition, Epc, Identity, LogPosition, Tid};
use super::units::{Name, Sample, Seconds, Timestamp};

/// Reports that are stored together. Storing a batch twice is the same as storing it once, so a
/// writer that is unsure whether it succeeded simply tries again.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Batch {
    pub chips: Vec<ChipReport>,
    /// Each has passed [`Sample::check`].
    pub samples: Vec<(Origin, Vec<Sample>)>,
    pub sightings: Vec<SightingReport>,
    pub antennas: Vec<AntennaReport>,
    pub tills: Vec<TillReport>,
    pub log_positions: Vec<(Tid, LogPosition)>,
}

/// A tag, with the chip that answered for it if that is known.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct TagRef {
    pub epc: Epc,
    pub tid: Option<Tid>,
}

/// The sensor that took some samples.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Origin {
    Tag(TagRef),
    Thermometer { zone: Name, name: Option<Name> },
}

/// A tag was seen at some time, and perhaps in a zone.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct SightingReport {
    pub tag: TagRef,
    pub at: Timestamp,
    /// When one of our antennas has heard the tag in this zone without a break since its previous
    /// stored sighting: the time of that sighting.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<Timestamp>,
    pub zone: Option<Name>,
    /// `None` if it did not come from one of our readers.
    pub antenna: Option<Port>,
    /// Whether the reader has read `tag.tid` since the tag arrived, and does not just remember it.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_tid_confirmed: bool,
}

/// One antenna of one reader.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Port {
    pub reader: String,
    pub antenna: Antenna,
}

/// The first and the latest of an unbroken run of polls.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run {
    pub since: Timestamp,
    pub at: Timestamp,
}

/// When an antenna was working. Only in that time does it mean anything that it did not hear a bottle.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct AntennaReport {
    pub port: Port,
    pub zone: Option<Name>,
    pub working: Run,
    /// The polls in which it heard any tag at all.
    pub hearing: Option<Run>,
}

/// What a chip said about itself.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ChipReport {
    pub identity: Identity,
    pub at: Timestamp,
    /// `None` if its condition was not looked at.
    pub conditions: Option<Vec<Condition>>,
}

/// A chip that was present under an EPC.
#[derive(Debug, Clone, Copy)]
pub struct ChipSeen<'a> {
    pub epc: &'a Epc,
    pub tid: &'a Tid,
    pub at: Timestamp,
}

/// What lies on a till's antenna.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TillReport {
    pub zone: Name,
    pub reader: String,
    /// Those heard in the reader's last two polls, in order.
    pub epcs: Vec<Epc>,
    /// One for each of `epcs`, except in a report that an earlier release spooled.
    #[serde(default)]
    pub findings: Vec<TillFinding>,
    pub at: Timestamp,
    /// With no newer report by then, the reader is taken to have stopped.
    pub valid_until: Timestamp,
}

/// How far a till's reader has got with one tag, as of the last poll that heard it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct TillFinding {
    pub epc: Epc,
    /// The chip that answered, if its TID was read during this visit.
    pub tid: Option<Tid>,
    /// The reader can read tags' memory, but its latest attempt at this TID failed.
    pub is_tid_unreadable: bool,
    /// It has yet to try the TID, the first measurement, or the rest of the log.
    pub is_pending: bool,
    /// False for a tag that only the poll before heard.
    pub is_in_last_poll: bool,
}

impl TillReport {
    /// The chips that were on the till at the time of the report.
    fn confirmed_chips(&self) -> impl Iterator<Item = ChipSeen<'_>> {
        let present = self.findings.iter().filter(|finding| finding.is_in_last_poll);
        present.filter_map(|finding| {
            Some(ChipSeen { epc: &finding.epc, tid: finding.tid.as_ref()?, at: self.at })
        })
    }
}

impl SightingReport {
    /// A sighting that did not come from one of our readers.
    pub fn external(tag: TagRef, at: Timestamp, zone: Option<Name>) -> Self {
        Self { tag, at, since: None, zone, antenna: None, is_tid_confirmed: false }
    }
}

impl Origin {
    pub fn tag(&self) -> Option<&TagRef> {
        if let Self::Tag(tag) = self { Some(tag) } else { None }
    }
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// Moves every time that our own clock gave it.
    pub fn shift(&mut self, by: Seconds) {
        let Self { chips, samples, sightings, antennas, tills, log_positions: _ } = self;
        let runs =
            antennas.iter_mut().flat_map(|it| it.hearing.iter_mut().chain([&mut it.working]));
        let times = (chips.iter_mut().map(|chip| &mut chip.at))
            .chain(samples.iter_mut().flat_map(|(_, own)| own).map(|sample| &mut sample.at))
            .chain(sightings.iter_mut().flat_map(|it| it.since.iter_mut().chain([&mut it.at])))
            .chain(runs.flat_map(|run| [&mut run.since, &mut run.at]))
            .chain(tills.iter_mut().flat_map(|till| [&mut till.at, &mut till.valid_until]));
        times.for_each(|at| *at = *at + by);
    }

    /// The zones that it names, each once.
    pub fn zone_names(&self) -> Vec<&Name> {
        let measured = self.samples.iter().filter_map(|(origin, _)| match origin {
            Origin::Thermometer { zone, .. } => Some(zone),
            Origin::Tag(_) => None,
        });
        let seen = self.sightings.iter().filter_map(|sighting| sighting.zone.as_ref());
        distinct(measured.chain(seen).chain(self.tills.iter().map(|till| &till.zone)))
    }

    /// The EPCs in `measured` and in everything but its samples, each once.
    pub fn epcs_with<'a>(&'a self, measured: &[&'a Epc]) -> Vec<&'a Epc> {
        let seen = self.sightings.iter().map(|sighting| &sighting.tag.epc);
        let identified = self.chips.iter().map(|chip| &chip.identity.epc);
        let on_tills = self.tills.iter().flat_map(TillReport::confirmed_chips).map(|chip| chip.epc);
        distinct(measured.iter().copied().chain(seen).chain(identified).chain(on_tills))
    }

    /// The chips that sightings and tills show to be present. `chips` leaves out those that were
    /// reported a short while ago, but staff may have cleared a clone mark since.
    pub fn confirmed_chips(&self) -> Vec<ChipSeen<'_>> {
        let confirmed = self.sightings.iter().filter(|sighting| sighting.is_tid_confirmed);
        let seen = confirmed.filter_map(|SightingReport { tag, at, .. }| {
            Some(ChipSeen { epc: &tag.epc, tid: tag.tid.as_ref()?, at: *at })
        });
        seen.chain(self.tills.iter().flat_map(TillReport::confirmed_chips)).collect()
    }

    /// The antennas that it names, each once.
    pub fn ports(&self) -> Vec<&Port> {
        let heard = self.sightings.iter().filter_map(|sighting| sighting.antenna.as_ref());
        distinct(heard.chain(self.antennas.iter().map(|report| &report.port)))
    }
}

/// Each item once. They are sorted, so that writers lock their rows in the same order.
pub fn distinct<T: Ord>(items: impl Iterator<Item = T>) -> Vec<T> {
    let mut items: Vec<_> = items.collect();
    items.sort_unstable();
    items.dedup();
    items
}
