//! The metrics of ingest and its spool.

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

/// Clones of this share the same counters and gauges.
#[derive(Debug, Clone, Default)]
pub struct IngestMetrics {
    pub(super) samples: Counter,
    pub(super) sightings: Counter,
    pub(super) lost: Counter,
    pub(super) spool_bytes: Gauge,
    pub(super) spool_limit: Gauge,
    pub(super) spool_failing: Gauge,
    pub(super) set_aside_bytes: Gauge,
}

impl IngestMetrics {
    pub fn register(&self, registry: &mut Registry) {
        for (name, help, counter) in [
            ("ingest_samples", "Samples stored from polls", &self.samples),
            ("ingest_sightings", "Sightings stored from polls", &self.sightings),
            ("ingest_lost", "Reports that neither the database nor the disk took", &self.lost),
        ] {
            registry.register(name, help, counter.clone());
        }
        for (name, help, gauge) in [
            ("spool_bytes", "What waits on disk for the database", &self.spool_bytes),
            ("spool_limit_bytes", "The most that may", &self.spool_limit),
            (
                "spool_failing",
                "Whether the spool is full or cannot be written",
                &self.spool_failing,
            ),
            ("spool_set_aside_bytes", "What was damaged or refused", &self.set_aside_bytes),
        ] {
            registry.register(name, help, gauge.clone());
        }
    }
}
