//! Fuzzes the chip decoders: no memory contents may cause a panic, an impossible temperature, or a
//! log with more samples than its capacity.

#![no_main]

use std::sync::LazyLock;

use corkwatch_fuzz::domain::tag::{Epc, Tid};
use corkwatch_fuzz::domain::units::{Seconds, Temperature, Timestamp};
use corkwatch_fuzz::rfid::TagSettings;
use corkwatch_fuzz::rfid::chip::{Chip, ChipRole, Logger};
use corkwatch_fuzz::rfid::gen2::{Operation, Script, to_words};

const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);

static EPC: LazyLock<Epc> = LazyLock::new(|| "3034257BF7194E4000001A85".parse().unwrap());

/// An EM4325, a Magnus-S3, an Opus, an RT0005 and a layout.
static CHIPS: LazyLock<[Chip; 5]> = LazyLock::new(|| {
    let settings: TagSettings = serde_json::from_value(serde_json::json!({
        "chips": [{"chip": "rt0005", "tid_prefix": "AA"}],
        "layouts": [{
            "name": "own", "tid_prefix": "BB", "bank": "user", "word": 0,
            "bits": 20, "shift": 3, "signed": true, "scale": 0.01,
        }],
    }))
    .unwrap();
    ["E280B040", "E282403B", "E2C24500", "AA000000", "BB000000"]
        .map(|tid| Chip::recognise(&EPC, &tid.parse().unwrap(), &settings).unwrap())
});

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Some(tid) = Tid::new(bytes) {
        Chip::recognise(&EPC, &tid, &TagSettings::default());
    }
    let words = to_words(bytes);
    for chip in CHIPS.iter() {
        match &chip.role {
            ChipRole::Identity => {}
            ChipRole::Sensor(sensor) => {
                let (reading, rest) = words.split_at(length(&sensor.script()).min(words.len()));
                if let Ok(temperature) = sensor.decode(reading, rest).temperature {
                    assert!(Temperature::PLAUSIBLE.contains(&temperature));
                }
            }
            ChipRole::Logger(logger) => download(*logger, &words),
        }
    }
});

fn length(script: &Script) -> usize {
    let words = |operation: &Operation| match operation {
        Operation::Read { count, .. } => usize::from(*count),
        Operation::Write { .. } => 0,
    };
    script.operations.iter().map(words).sum()
}

fn download(logger: &dyn Logger, words: &[u16]) {
    let (head, log) = words.split_at(length(&logger.status_script()).min(words.len()));
    let _ = logger.arming_steps(head, &EPC, Seconds::hours(1), NOW);
    let Some(status) = logger.decode_status(head) else { return };
    status.clock_offset(NOW);
    let Some(layout) = status.layout else { return };
    assert!(status.stored <= layout.capacity);
    layout.read(0..status.stored);
    for (record, index) in log.chunks_exact(layout.words_per_record.into()).zip(0..status.stored) {
        // The download code rejects samples that are out of range, so only a panic fails here.
        let _ = logger.decode_sample(record, layout.time(index)).map(|sample| sample.check(NOW));
    }
}
