//! A fake driver that reaches simulated tags directly, with no protocol. Every operation takes
//! simulated time.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use crate::domain::tag::Antenna;
use crate::rfid::gen2::{self, AccessFailure, AccessOutcome, Bank, Operation};
use crate::rfid::reader::{
    Access, AccessLimits, Driver, DriverError, Inventory, InventoryEntry, ReaderInfo,
};
use crate::simulator::field::{PoweredTag, RfField};

const OPERATION_TIME: Duration = Duration::from_millis(20);

pub struct FakeDriver {
    field: RfField,
    pub info: ReaderInfo,
    pub loses_reports: bool,
    /// Applied to every outcome, to make the reader misbehave.
    pub corrupt_outcome: fn(AccessOutcome) -> AccessOutcome,
    /// Counts accesses, so that tags which share an EPC take turns to answer.
    access_count: usize,
}

impl FakeDriver {
    pub fn new(field: &RfField) -> Self {
        let info = ReaderInfo {
            model: "Direct".into(),
            firmware: None,
            antennas: vec![Antenna(1), Antenna(2)],
            disconnected: Vec::new(),
            limits: AccessLimits { accesses: 16, operations: 3, read_words: 20 },
            notes: Vec::new(),
        };
        Self {
            field: field.clone(),
            info,
            loses_reports: false,
            corrupt_outcome: |it| it,
            access_count: 0,
        }
    }

    fn carry_out(
        &mut self,
        Access { target, script, .. }: &Access,
        field: &mut [PoweredTag],
    ) -> AccessOutcome {
        let is_target = |tag: &&mut PoweredTag| {
            let tid = || gen2::to_bytes(&tag.peek(Bank::Tid));
            tag.epc == target.epc && target.tid.iter().all(|it| tid().starts_with(it.bytes()))
        };
        let mut found: Vec<_> = field.iter_mut().filter(is_target).collect();
        self.access_count += 1;
        let Some(index) = self.access_count.checked_rem(found.len()) else {
            return AccessOutcome::failed(AccessFailure::NotFound);
        };
        for select in &script.selects {
            found[index].select(select);
        }
        (self.corrupt_outcome)(
            script.operations.iter().map(|it| found[index].execute(it)).collect(),
        )
    }
}

impl Driver for FakeDriver {
    fn info(&self) -> ReaderInfo {
        self.info.clone()
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        sleep(Duration::from_millis(500)).await;
        let mut tags = Vec::new();
        for &antenna in &self.info.antennas {
            let seen =
                |tag: PoweredTag| InventoryEntry { epc: tag.epc, antenna, rssi: Some(tag.rssi) };
            tags.extend(self.field.energise(antenna).into_iter().map(seen));
        }
        Ok(Inventory { reads: Vec::len(&tags) as u64, tags, incomplete: self.loses_reports })
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<AccessOutcome>, DriverError> {
        let limits = self.info.limits;
        assert!(accesses.len() <= limits.accesses);
        let mut outcomes = Vec::new();
        let mut fields = std::collections::BTreeMap::new();
        for (index, access) in accesses.iter().enumerate() {
            let operations = &access.script.operations;
            let too_long =
                |it: &_| matches!(it, Operation::Read { count, .. } if *count > limits.read_words);
            assert!(operations.len() <= limits.operations && !operations.iter().any(too_long));
            assert!(accesses[..index].iter().all(|other| other.target.epc != access.target.epc));
            sleep(OPERATION_TIME * operations.len() as u32).await;
            let antenna = access.antenna;
            let field = fields.entry(antenna).or_insert_with(|| self.field.energise(antenna));
            outcomes.push(self.carry_out(access, field));
        }
        Ok(outcomes)
    }

    async fn idle(&mut self, until: Instant) -> Result<(), DriverError> {
        sleep_until(until).await;
        Ok(())
    }

    async fn close(self) {}
}
