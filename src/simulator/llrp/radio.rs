//! What the simulated LLRP reader does over the air: Selects, inventory and access.

use super::capabilities::MAX_POWER_DBM;
use super::options::{Options, Quirk};
use crate::domain::tag::Antenna;
use crate::rfid::gen2::{AccessFailure, Bank, Operation, Select, Session};
use crate::rfid::protocol::llrp::*;
use crate::simulator::field::{PoweredTag, RfField};

fn antenna_settings(ro_spec: &RoSpec, antenna: u16) -> Option<&AntennaConfiguration> {
    let parameters = ro_spec.inventories.iter().flat_map(|inventory| &inventory.parameters);
    parameters.flat_map(|it| &it.antennas).find(|it| [ALL_ANTENNAS, antenna].contains(&it.antenna))
}

fn commands(ro_spec: &RoSpec, antenna: u16) -> impl Iterator<Item = &C1g2InventoryCommand> {
    antenna_settings(ro_spec, antenna).into_iter().flat_map(|settings| &settings.commands)
}

pub fn session(ro_spec: &RoSpec, antenna: u16) -> Session {
    let control = commands(ro_spec, antenna).find_map(|command| command.singulation.as_ref());
    Session(control.map_or(0, |control| control.session.0))
}

/// The tags on `antenna` that the ROSpec's Selects let answer.
pub fn selected_tags(field: &RfField, ro_spec: &RoSpec, antenna: u16) -> Vec<PoweredTag> {
    let filters = commands(ro_spec, antenna).flat_map(|command| &command.filters);
    let filters: Vec<_> = filters.map(select).collect();
    let mut tags = field.energise(Antenna(antenna));
    tags.retain_mut(|tag| is_selected(tag, &filters));
    tags
}

/// Reads one tag and runs any AccessSpec for it. The record has every field but the times.
pub fn read_tag(
    mut tag: PoweredTag,
    options: &Options,
    ro_spec: &RoSpec,
    antenna: u16,
    access_specs: &mut Vec<AccessSpec>,
) -> TagReportData {
    let transmitter = antenna_settings(ro_spec, antenna).and_then(|it| it.transmitter.as_ref());
    let loss = transmitter.map_or(0.0, |it| loss(options, it));
    let applies = |spec: &AccessSpec| {
        let patterns = &spec.command.tags.patterns;
        spec.enabled
            && [ALL_ANTENNAS, antenna].contains(&spec.antenna)
            && [0, ro_spec.id].contains(&spec.ro_spec)
            && (options.has(Quirk::IgnoresPatterns)
                || patterns.iter().all(|pattern| matches_pattern(&tag, pattern)))
    };
    let (access_spec, results) = match access_specs.iter().position(applies) {
        Some(index) => access(&mut tag, options, access_specs, index),
        None => (0, Vec::new()),
    };
    TagReportData {
        epc: Bits::from_bytes(tag.epc.bytes()),
        ro_spec: Some(ro_spec.id),
        antenna: (!options.has(Quirk::OmitsAntennas)).then_some(antenna),
        peak_rssi: Some((tag.rssi.0 - loss).round() as i8),
        seen_count: Some(1),
        pc: Some(tag.pc.0),
        access_spec: Some(access_spec),
        results,
        ..TagReportData::default()
    }
}

/// How many decibels weaker tags' replies are than at full transmit power.
fn loss(options: &Options, transmitter: &RfTransmitter) -> f32 {
    let level = options.powers().find(|level| level.index == transmitter.power_index);
    level.map_or(0.0, |level| f32::from(MAX_POWER_DBM * 100 - level.hundredths_dbm) / 100.0)
}

fn bank(number: TwoBits) -> Bank {
    Bank::from_number(number.0).expect("two bits name one of four banks")
}

fn select(filter: &C1g2Filter) -> (Select, FilterAction) {
    let C1g2TagInventoryMask { bank: number, bit_pointer, mask } = &filter.mask;
    let select = Select {
        bank: bank(*number),
        pointer: *bit_pointer,
        bits: mask.length() as u16,
        mask: mask.bytes().to_vec(),
    };
    (select, filter.action.as_ref().map_or(FilterAction::SELECT_UNSELECT, |it| it.action))
}

/// Whether the tag is selected after all the filters. Every tag receives every Select, whatever the
/// result of the earlier ones.
fn is_selected(tag: &mut PoweredTag, filters: &[(Select, FilterAction)]) -> bool {
    use FilterAction as Action;
    filters.iter().fold(filters.is_empty(), |was, (select, action)| {
        match (*action, tag.select(select)) {
            (Action::SELECT_UNSELECT | Action::SELECT_LEAVE, true)
            | (Action::UNSELECT_SELECT | Action::LEAVE_SELECT, false) => true,
            (Action::UNSELECT_LEAVE | Action::UNSELECT_SELECT, true)
            | (Action::SELECT_UNSELECT | Action::LEAVE_UNSELECT, false) => false,
            _ => was,
        }
    })
}

fn matches_pattern(tag: &PoweredTag, pattern: &C1g2TargetTag) -> bool {
    let bit = |bytes: &[u8], at: usize| bytes.get(at / 8).map(|byte| byte << (at % 8) >> 7);
    let memory = tag.peek(bank(pattern.target.bank));
    let same = |at: usize| {
        let address = usize::from(pattern.bit_pointer) + at;
        let ours = memory.get(address / 16).and_then(|word| bit(&word.to_be_bytes(), address % 16));
        bit(pattern.mask.bytes(), at) == Some(0)
            || ours.is_some() && ours == bit(pattern.data.bytes(), at)
    };
    // Compare from the end, where serial numbers differ, to find a mismatch sooner.
    (0..pattern.mask.length()).rev().all(same) == pattern.target.matching
}

/// Runs the AccessSpec at `index`, and deletes it if that was its last run.
fn access(
    tag: &mut PoweredTag,
    options: &Options,
    specs: &mut Vec<AccessSpec>,
    index: usize,
) -> (u32, Vec<OpResult>) {
    let spec = &mut specs[index];
    let id = spec.id;
    let mut results = Vec::new();
    for operation in &spec.command.operations {
        let (result, succeeded) = match operation {
            OpSpec::Read(request) => read(tag, request, options.has(Quirk::ShortReads)),
            OpSpec::Write(request) => write(tag, request),
        };
        results.push(result);
        if !succeeded {
            break;
        }
    }
    match (spec.stop.trigger, spec.stop.count) {
        (AccessStopTrigger::COUNT, 1) => drop(specs.remove(index)),
        (AccessStopTrigger::COUNT, 2..) => spec.stop.count -= 1,
        _ => {}
    }
    (id, results)
}

fn read(tag: &mut PoweredTag, request: &C1g2Read, short: bool) -> (OpResult, bool) {
    let answer = tag.execute(&Operation::read(bank(request.bank), request.word, request.count));
    let outcome = match answer {
        Ok(_) => ReadOutcome::SUCCESS,
        Err(AccessFailure::NoAnswer) => ReadOutcome::NO_RESPONSE,
        // LLRP 1.0.1 has no finer code.
        Err(_) => ReadOutcome::TAG_ERROR,
    };
    let mut data = answer.unwrap_or_default();
    if short {
        data.pop();
    }
    let result = C1g2ReadResult { outcome, id: request.id, data };
    (OpResult::Read(result), outcome == ReadOutcome::SUCCESS)
}

fn write(tag: &mut PoweredTag, request: &C1g2Write) -> (OpResult, bool) {
    let answer = tag.execute(&Operation::write(bank(request.bank), request.word, &request.data));
    let outcome = match answer {
        Ok(_) => WriteOutcome::SUCCESS,
        Err(AccessFailure::NoAnswer) => WriteOutcome::NO_RESPONSE,
        Err(AccessFailure::Overrun) => WriteOutcome::OVERRUN,
        Err(AccessFailure::Locked) => WriteOutcome::LOCKED,
        Err(AccessFailure::LowPower) => WriteOutcome::TOO_LITTLE_POWER,
        Err(_) => WriteOutcome::TAG_ERROR,
    };
    let written = if answer.is_ok() { request.data.len() as u16 } else { 0 };
    (OpResult::Write(C1g2WriteResult { outcome, id: request.id, written }), answer.is_ok())
}
