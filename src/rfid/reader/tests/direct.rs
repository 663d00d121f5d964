//! A driver with no protocol, whose every operation takes simulated time.

use std::time::Duration;

use tokio::time::{Instant, sleep, sleep_until};

use crate::domain::tag::Antenna;
use crate::rfid::gen2::{self, Bank, Failure, Operation, Outcome};
use crate::rfid::reader::{Access, Driver, DriverError, Inventory, Limits, ReaderInfo, Sighting};
use crate::simulator::field::{Field, Powered};

const OPERATION_TIME: Duration = Duration::from_millis(20);

pub struct Direct {
    field: Field,
    pub info: ReaderInfo,
    pub loses_reports: bool,
    /// Passed over every outcome, to make the reader misbehave.
    pub distort: fn(Outcome) -> Outcome,
    /// Tags that share an EPC take turns to answer first.
    turn: usize,
}

impl Direct {
    pub fn new(field: &Field) -> Self {
        let info = ReaderInfo {
            model: "Direct".into(),
            firmware: None,
            antennas: vec![Antenna(1), Antenna(2)],
            disconnected: Vec::new(),
            limits: Limits { accesses: 16, operations: 3, read_words: 20 },
            notes: Vec::new(),
        };
        Self { field: field.clone(), info, loses_reports: false, distort: |it| it, turn: 0 }
    }

    fn carry_out(
        &mut self,
        Access { target, script, .. }: &Access,
        field: &mut [Powered],
    ) -> Outcome {
        let is_target = |tag: &&mut Powered| {
            let tid = || gen2::to_bytes(&tag.peek(Bank::Tid));
            tag.epc == target.epc && target.tid.iter().all(|it| tid().starts_with(it.bytes()))
        };
        let mut found: Vec<_> = field.iter_mut().filter(is_target).collect();
        self.turn += 1;
        let Some(index) = self.turn.checked_rem(found.len()) else {
            return Outcome::failed(Failure::NotFound);
        };
        for select in &script.selects {
            found[index].select(select);
        }
        (self.distort)(script.operations.iter().map(|it| found[index].execute(it)).collect())
    }
}

impl Driver for Direct {
    fn info(&self) -> ReaderInfo {
        self.info.clone()
    }

    async fn inventory(&mut self) -> Result<Inventory, DriverError> {
        sleep(Duration::from_millis(500)).await;
        let mut tags = Vec::new();
        for &antenna in &self.info.antennas {
            let seen = |tag: Powered| Sighting { epc: tag.epc, antenna, rssi: Some(tag.rssi) };
            tags.extend(self.field.energise(antenna).into_iter().map(seen));
        }
        Ok(Inventory { reads: Vec::len(&tags) as u64, tags, incomplete: self.loses_reports })
    }

    async fn access(&mut self, accesses: &[Access]) -> Result<Vec<Outcome>, DriverError> {
        let limits = self.info.limits;
        assert!(accesses.len() <= limits.accesses);
        let (mut outcomes, mut fields) = (Vec::new(), std::collections::BTreeMap::new());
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
