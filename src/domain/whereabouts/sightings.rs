//! Turns the sightings in a batch into entries for each bottle's log.

use std::collections::{BTreeMap, HashMap};

use super::Whereabouts;
use super::antenna::AntennaOutage;
use crate::domain::known_tags::KnownTags;
use crate::domain::presence::{Observer, SightingEntry, SightingEvent, ZoneRules, log};
use crate::domain::reports::{Port, SightingReport};
use crate::domain::units::{AntennaId, BottleId, Name, Period, Timestamp, ZoneId};

/// What one batch has seen of one bottle.
#[derive(Debug, Default)]
pub struct NewSightings {
    entries: Vec<SightingEntry>,
    /// When, where and by which antenna it was last heard in a zone where bottles stay.
    last_heard: Option<(Timestamp, ZoneId, AntennaId)>,
    /// The outages of the antennas that heard it as soon as they worked again.
    outages: Vec<(ZoneId, Period)>,
}

impl NewSightings {
    /// `zones` and `antennas` must have every one that the reports name.
    pub fn by_bottle(
        reports: &[SightingReport],
        tags: &KnownTags,
        zones: &HashMap<Name, ZoneRules>,
        antennas: &HashMap<Port, AntennaOutage>,
    ) -> BTreeMap<BottleId, Self> {
        let mut all: BTreeMap<BottleId, Self> = BTreeMap::new();
        for SightingReport { tag, at, since, zone, antenna, .. } in reports {
            let Some(bottle) = tags.bottle(tag, *at) else { continue };
            let zone = zone.as_ref().map(|name| zones[name]);
            let observer = if antenna.is_some() { Observer::Antenna } else { Observer::Report };
            // The tag may have been fitted to this bottle since it was last reported.
            let from = since.filter(|since| since < at && tags.bottle(tag, *since) == Some(bottle));
            let own = all.entry(bottle).or_default();
            own.entries.push(SightingEntry {
                from: from.unwrap_or(*at),
                to: *at,
                event: SightingEvent::Seen(zone, observer),
            });
            if let Some((zone, port)) = zone.filter(|zone| !zone.is_till()).zip(antenna.as_ref()) {
                own.last_heard = own.last_heard.max(Some((*at, zone.id, antennas[port].id)));
                let outage = antennas[port].just_before(*at, zone.missing_after);
                own.outages.extend(outage.map(|outage| (zone.id, outage)));
            }
        }
        all
    }

    /// Notes which antenna watches the bottle, and returns the sightings that count, oldest first.
    pub fn apply_to(&self, bottle: &mut Whereabouts) -> Vec<SightingEntry> {
        let state = &mut bottle.state;
        let newest = state.movements.current().map_or(Timestamp::MIN, |stay| stay.last_seen);
        state.antenna = self.heard_since(newest).or(state.antenna);
        let left_at = state.left_at.unwrap_or(Timestamp::MAX);
        let counting = self.entries.iter().filter(|entry| entry.from < left_at).map(|entry| {
            let from = bottle.after_any_return(entry.from);
            let mut entry = SightingEntry { from, to: entry.to.min(left_at).max(from), ..*entry };
            if let SightingEvent::Seen(zone, _) = &mut entry.event {
                zone.take_if(|zone| {
                    bottle.overruled.iter().any(|(id, it)| *id == zone.id && it.contains(from))
                });
            }
            entry
        });
        let mut entries = Vec::new();
        log::add(&mut entries, counting);
        entries
    }

    /// The sightings as they were reported, oldest first.
    pub(super) fn merged(&self) -> Vec<SightingEntry> {
        let mut entries = Vec::new();
        log::add(&mut entries, self.entries.iter().copied());
        entries
    }

    /// The zone and the antenna that last heard the bottle, unless that was before `since`.
    pub(super) fn heard_since(&self, since: Timestamp) -> Option<(ZoneId, AntennaId)> {
        self.last_heard.filter(|(at, ..)| *at >= since).map(|(_, zone, antenna)| (zone, antenna))
    }

    /// The times in which the bottle may have come into a zone while that zone's antenna was down.
    pub fn unwatched_arrivals(&self, bottle: &Whereabouts) -> Vec<SightingEntry> {
        let was_in = bottle.state.movements.current().map(|stay| stay.zone);
        let is_in_stock = bottle.state.left_at.is_none();
        let arrivals = self.outages.iter().filter(|(zone, _)| is_in_stock && Some(*zone) != was_in);
        let entry = |&(zone, Period { from, to })| SightingEntry {
            from,
            to,
            event: SightingEvent::Unwatched(zone),
        };
        arrivals.map(entry).collect()
    }
}
