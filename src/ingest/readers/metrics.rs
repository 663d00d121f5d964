//! Metrics of this instance's readers and of its database connection, read at each scrape.

use std::fmt;

use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet};
use prometheus_client::metrics::MetricType::{self, Counter, Gauge};

use super::{LeaseState, ReaderList};
use crate::rfid::reader::{ReaderState, ReaderStatus};
use crate::store::Db;

type GetValue = fn(&ReaderStatus) -> u64;

const METRICS: [(&str, &str, MetricType, GetValue); 8] = [
    ("reader_up", "Whether its last poll succeeded.", Gauge, |status| {
        (status.state == ReaderState::Online).into()
    }),
    ("reader_tags", "Tags heard in its last poll.", Gauge, |status| status.counts.tags),
    ("reader_last_read_timestamp_seconds", "When it last heard a tag.", Gauge, |status| {
        status.last_read.map_or(0, |at| at.unix().unsigned_abs())
    }),
    ("reader_polls", "Polls.", Counter, |status| status.counts.rounds),
    ("reader_incomplete_polls", "Polls that lost reads.", Counter, |status| {
        status.counts.incomplete_rounds
    }),
    ("reader_tag_reads", "Times that a tag was heard.", Counter, |status| status.counts.tag_reads),
    ("reader_reads", "Attempts on tags' memory.", Counter, |status| status.counts.reads),
    ("reader_failed_reads", "Attempts that failed.", Counter, |status| status.counts.failed_reads),
];

#[derive(Debug, Clone)]
pub(in crate::ingest) struct ReaderMetrics {
    db: Db,
    list: ReaderList,
}

impl ReaderMetrics {
    pub(super) fn new(db: Db, list: ReaderList) -> Self {
        Self { db, list }
    }
}

impl prometheus_client::collector::Collector for ReaderMetrics {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        (encoder.encode_descriptor("database_up", "Whether the database answers.", None, Gauge)?)
            .encode_gauge(&u64::from(!self.db.is_unavailable()))?;
        let readers = self.list.borrow().clone();
        let ours: Vec<_> = readers
            .iter()
            .filter(|reader| *reader.lease.borrow() != LeaseState::HeldByOther)
            .map(|reader| ([("reader", reader.name())], reader.status.borrow().clone()))
            .collect();
        for (name, help, kind, get_value) in METRICS {
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (labels, status) in &ours {
                let mut metric = family.encode_family(labels)?;
                let value = get_value(status);
                match kind {
                    Counter => metric.encode_counter::<NoLabelSet, _, u64>(&value, None)?,
                    _ => metric.encode_gauge(&value)?,
                }
            }
        }
        Ok(())
    }
}
