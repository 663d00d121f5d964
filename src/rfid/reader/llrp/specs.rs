//! Builds LLRP specs from Gen2 operations, and turns LLRP's results into outcomes. It does no I/O.

use std::time::Duration;

use super::report_collector::AccessReport;
use crate::domain::tag::Epc;
use crate::rfid::gen2::{AccessFailure, AccessOutcome, Bank, Operation, Pc, Select, Session};
use crate::rfid::protocol::llrp::*;
use crate::rfid::reader::Access;

/// Keeps reports far below the longest message that we take, and the reader's buffer from filling.
const MAX_RECORDS_PER_REPORT: u16 = 500;
/// Only a starting point: readers adapt to the number of tags that answer.
const EXPECTED_TAGS: u16 = 32;
/// The addresses in the EPC bank, in bits, of the PC word and of the EPC.
const PC_POINTER: u16 = 0x10;
const EPC_POINTER: u16 = 0x20;

/// What one ROSpec is to do.
pub struct RoSpecPlan {
    /// A port, or [`ALL_ANTENNAS`].
    pub antenna: u16,
    pub session: Session,
    pub selects: Vec<Select>,
    pub duration: Duration,
}

/// An ROSpec that starts on request. It names no RF mode, as readers offer different ones.
pub fn ro_spec(id: u32, plan: &RoSpecPlan, transmitter: Option<RfTransmitter>) -> RoSpec {
    use TagReportContentSelector as Selector;
    let command = C1g2InventoryCommand {
        state_aware: false,
        filters: plan.selects.iter().enumerate().map(filter).collect(),
        rf: None,
        singulation: Some(C1g2SingulationControl {
            session: TwoBits(plan.session.0),
            expected_tags: EXPECTED_TAGS,
            transit_millis: 0,
        }),
    };
    let settings =
        AntennaConfiguration { antenna: ALL_ANTENNAS, transmitter, commands: vec![command] };
    let parameters =
        InventoryParameterSpec { id: 1, protocol: AirProtocol::GEN2, antennas: vec![settings] };
    let millis = plan.duration.as_millis() as u32;
    let fields = Selector::RO_SPEC_ID | Selector::ANTENNA | Selector::PEAK_RSSI;
    RoSpec {
        id,
        priority: 0,
        state: RoSpecState::DISABLED,
        boundary: RoBoundarySpec {
            start: RoSpecStartTrigger { trigger: StartTrigger::ON_REQUEST },
            stop: RoSpecStopTrigger { trigger: StopTrigger::DURATION, millis },
        },
        inventories: vec![AiSpec {
            antennas: vec![plan.antenna],
            stop: AiSpecStopTrigger { trigger: StopTrigger::NONE, millis: 0 },
            parameters: vec![parameters],
        }],
        report: Some(RoReportSpec {
            trigger: ReportTrigger::END_OF_RO_SPEC,
            records: MAX_RECORDS_PER_REPORT,
            contents: Selector { fields, gen2: None },
        }),
    }
}

/// Together the filters let through every tag that matches any of them.
fn filter((position, select): (usize, &Select)) -> C1g2Filter {
    let action =
        if position == 0 { FilterAction::SELECT_UNSELECT } else { FilterAction::SELECT_LEAVE };
    C1g2Filter {
        truncate: C1g2Filter::WHOLE_EPC,
        mask: C1g2TagInventoryMask {
            bank: bank_number(select.bank),
            bit_pointer: select.pointer,
            mask: Bits::new(&select.mask, select.bits.into()),
        },
        action: Some(C1g2FilterAction { action }),
    }
}

/// The narrowest Select that matches all of `epcs`.
pub fn common_prefix_select<'a>(epcs: impl Iterator<Item = &'a Epc>) -> Select {
    let shared = epcs.map(Epc::bytes).reduce(|shared, epc| {
        &shared[..shared.iter().zip(epc).take_while(|(ours, theirs)| ours == theirs).count()]
    });
    let shared = shared.unwrap_or_default();
    let length = shared.len().min(usize::from(Select::MAX_BITS / 8));
    Select::bytes(Bank::Epc, EPC_POINTER, &shared[..length])
}

/// An AccessSpec that runs once. Its ID is `first_id`, and its operations' IDs count up from there.
///
/// `by_length` also compares the length in the PC word, to exclude longer EPCs that start with the
/// target's. It is not always done, because a reader may compare the length sent over the air,
/// which on some sensors counts an XPC word.
pub fn access_spec(access: &Access, first_id: u16, by_length: bool) -> AccessSpec {
    let epc = access.target.epc.bytes();
    let mut patterns = vec![if by_length {
        let pc = |words| Pc(0).with_words(words).0.to_be_bytes();
        let mask = [&pc(0x1F)[..], &vec![0xFF; epc.len()]].concat();
        pattern(Bank::Epc, PC_POINTER, &mask, &[&pc(epc.len().div_ceil(2) as u16), epc].concat())
    } else {
        pattern(Bank::Epc, EPC_POINTER, &vec![0xFF; epc.len()], epc)
    }];
    if let Some(tid) = &access.target.tid {
        patterns.push(pattern(Bank::Tid, 0, &vec![0xFF; tid.bytes().len()], tid.bytes()));
    }
    let operations = access.script.operations.iter().zip(first_id..).map(op_spec).collect();
    AccessSpec {
        id: first_id.into(),
        antenna: access.antenna.0,
        protocol: AirProtocol::GEN2,
        enabled: false,
        ro_spec: 0,
        // Without this a reader would repeat the script, writes included, each time it found the
        // tag.
        stop: AccessSpecStopTrigger { trigger: AccessStopTrigger::COUNT, count: 1 },
        command: AccessCommand { tags: C1g2TagSpec { patterns }, operations },
        report: Some(AccessReportSpec { trigger: AccessReportTrigger::AT_ONCE }),
    }
}

fn pattern(bank: Bank, bit_pointer: u16, mask: &[u8], data: &[u8]) -> C1g2TargetTag {
    let target = TargetBank { bank: bank_number(bank), matching: true };
    C1g2TargetTag {
        target,
        bit_pointer,
        mask: Bits::from_bytes(mask),
        data: Bits::from_bytes(data),
    }
}

fn op_spec((operation, id): (&Operation, u16)) -> OpSpec {
    match *operation {
        Operation::Read { bank, word, count } => {
            OpSpec::Read(C1g2Read { id, password: 0, bank: bank_number(bank), word, count })
        }
        Operation::Write { bank, word, ref data } => OpSpec::Write(C1g2Write {
            id,
            password: 0,
            bank: bank_number(bank),
            word,
            data: data.clone(),
        }),
    }
}

fn bank_number(bank: Bank) -> TwoBits {
    TwoBits(bank as u8)
}

/// The outcome of the [`access_spec`] that was made with `first_id`.
pub fn outcome(access: &Access, first_id: u16, report: Option<AccessReport>) -> AccessOutcome {
    let Some(AccessReport { epc, results }) = report else {
        return AccessOutcome::failed(AccessFailure::NotFound);
    };
    if epc != access.target.epc {
        return AccessOutcome::failed(AccessFailure::WrongTag);
    }
    let mut results = results.into_iter();
    let operations = access.script.operations.iter().zip(first_id..);
    operations
        .map(|(operation, id)| result_words(operation, results.next().filter(|it| it.id() == id)))
        .collect()
}

/// A result that is missing, or that does not fit its operation, is the reader's failure.
fn result_words(
    operation: &Operation,
    result: Option<OpResult>,
) -> Result<Vec<u16>, AccessFailure> {
    match (operation, result) {
        (Operation::Read { count, .. }, Some(OpResult::Read(read))) => match read.outcome {
            ReadOutcome::SUCCESS if read.data.len() == usize::from(*count) => Ok(read.data),
            ReadOutcome::TAG_ERROR => Err(AccessFailure::Refused),
            ReadOutcome::NO_RESPONSE => Err(AccessFailure::NoAnswer),
            ReadOutcome::OVERRUN => Err(AccessFailure::Overrun),
            ReadOutcome::LOCKED => Err(AccessFailure::Locked),
            _ => Err(AccessFailure::Reader),
        },
        (Operation::Write { data, .. }, Some(OpResult::Write(write))) => match write.outcome {
            WriteOutcome::SUCCESS if usize::from(write.written) == data.len() => Ok(Vec::new()),
            WriteOutcome::OVERRUN => Err(AccessFailure::Overrun),
            WriteOutcome::LOCKED => Err(AccessFailure::Locked),
            WriteOutcome::TOO_LITTLE_POWER => Err(AccessFailure::LowPower),
            WriteOutcome::TAG_ERROR => Err(AccessFailure::Refused),
            WriteOutcome::NO_RESPONSE => Err(AccessFailure::NoAnswer),
            _ => Err(AccessFailure::Reader),
        },
        _ => Err(AccessFailure::Reader),
    }
}
