//! Takes and renews this instance's leases, and publishes how its readers are doing.

use std::path::Path;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{LeaseState, SharedReader};
use crate::postgres::with_timeout;
use crate::rfid::reader::{Address, ReaderState, ReaderStatus};
use crate::service::DataDirLock;
use crate::store::events::{self, Event, EventKind};
use crate::store::leases::{self, Instance, LEASE_DURATION, Lease};
use crate::store::readers::{self, StatusReport};
use crate::store::{self, Connection, Db, log_failure};

const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// A reader that has been offline this long is offered to the others, whose network may be better.
const MAX_OFFLINE_BEFORE_OFFER: Duration = Duration::from_secs(10);
/// How long a new holder tries hard, since the old one may be adrift and let go only briefly.
const FAST_RETRY_DURATION: Duration = Duration::from_secs(30);
/// If we cannot resign in this time, the leases lapse instead.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

pub struct Leases {
    db: Db,
    /// Our own, so that a flood of requests cannot cost us the leases.
    conn: Option<Connection>,
    instance: Instance,
    has_inherited: bool,
    entries: Vec<ReaderLease>,
}

struct ReaderLease {
    reader: SharedReader,
    /// `None` while another instance holds the reader.
    held: Option<HeldLease>,
}

struct HeldLease {
    fast_retry_until: Instant,
    /// When it was last seen not to be offline.
    last_reachable_at: Instant,
    /// With whether it was offered.
    reported: Option<(ReaderStatus, bool)>,
}

impl Leases {
    pub fn new(db: &Db, data_dir_lock: &DataDirLock, name: &str, readers: &[SharedReader]) -> Self {
        Self {
            db: db.clone(),
            conn: None,
            instance: Instance::new(&data_dir_lock.id, name),
            has_inherited: false,
            entries: readers
                .iter()
                .map(|reader| ReaderLease { reader: reader.clone(), held: None })
                .collect(),
        }
    }

    /// Renews the leases until `stop`, and then gives them up.
    pub async fn run(mut self, stop: CancellationToken) {
        let lease_states: Vec<_> =
            self.entries.iter().map(|entry| entry.reader.lease.clone()).collect();
        let renewed = Notify::new();
        let renewing = async {
            while !(self.entries.is_empty() && self.has_inherited) {
                sleep(RENEW_INTERVAL).await;
                self.db.wait_until_available().await;
                if self.renew().await {
                    renewed.notify_one();
                }
            }
        };
        let lapsing = async {
            loop {
                while timeout(LEASE_DURATION, renewed.notified()).await.is_ok() {}
                for lease in &lease_states {
                    let has_other_candidate = lease.borrow().has_other_candidate();
                    set_state(lease, LeaseState::Unknown { has_other_candidate });
                }
            }
        };
        stop.run_until_cancelled(async { tokio::join!(renewing, lapsing) }).await;
        let release = async { self.instance.release_all(&mut self.db.dedicated().await?).await };
        if let Err(error) = with_timeout(RELEASE_TIMEOUT, release).await {
            log_failure(&error, "cannot give up the readers");
        }
    }

    /// Returns whether it succeeded.
    pub async fn renew(&mut self) -> bool {
        let db = self.db.clone();
        let outcome = db.unless_disconnected(with_timeout(LEASE_DURATION, self.try_renew())).await;
        outcome.inspect_err(|error| log_failure(error, "cannot renew the readers' leases")).is_ok()
    }

    async fn try_renew(&mut self) -> store::Result<()> {
        // Taken out, so that a connection that fails or hangs is not used again.
        let mut conn = match self.conn.take() {
            Some(conn) => conn,
            None => {
                let mut conn = self.db.dedicated().await?;
                leases::use_asynchronous_commits(&mut conn).await?;
                conn
            }
        };
        let near = self.entries.iter().filter(|entry| entry.is_within_reach());
        self.instance.renew(&mut conn, &Vec::from_iter(near.map(ReaderLease::name))).await?;
        if !self.has_inherited {
            let names = Vec::from_iter(self.entries.iter().map(ReaderLease::name));
            self.instance.inherit(&mut conn, &names).await?;
            self.has_inherited = true;
        }
        let leases = self.instance.all_leases(&mut conn).await?;
        for entry in &mut self.entries {
            let lease = leases.iter().find(|lease| lease.reader == entry.name());
            entry.take_or_keep(&mut conn, &self.instance, lease).await?;
        }
        self.report(&mut conn).await?;
        self.conn = Some(conn).filter(|_| !self.entries.is_empty());
        Ok(())
    }

    async fn report(&mut self, conn: &mut Connection) -> store::Result<()> {
        let mut news = Vec::new();
        let mut helds = Vec::new();
        for ReaderLease { reader, held } in &mut self.entries {
            let Some(held) = held else { continue };
            let report = reader.status.borrow().clone();
            if report.state != ReaderState::Offline {
                held.last_reachable_at = Instant::now();
            }
            let is_offered = held.last_reachable_at.elapsed() > MAX_OFFLINE_BEFORE_OFFER;
            if held.reported.as_ref().is_none_or(|last| (&last.0, last.1) != (&report, is_offered))
            {
                news.push(StatusReport {
                    reader: &reader.settings.name,
                    status: report,
                    is_offered,
                });
                helds.push(held);
            }
        }
        if !news.is_empty() {
            readers::save(conn, self.instance.id, &news).await?;
        }
        for (StatusReport { reader, status: report, is_offered }, held) in
            news.into_iter().zip(helds)
        {
            if held.reported.as_ref().is_none_or(|(last, _)| last.state != report.state) {
                events::publish(conn, Event::about(EventKind::Reader, Vec::new()).at(reader))
                    .await?;
            }
            held.reported = Some((report, is_offered));
        }
        Ok(())
    }
}

impl ReaderLease {
    fn name(&self) -> &str {
        &self.reader.settings.name
    }

    /// A serial reader is for the machine that has its device.
    fn is_within_reach(&self) -> bool {
        match &self.reader.settings.url.address {
            Address::Serial { path, .. } => Path::new(path).exists(),
            Address::Tcp { .. } => true,
        }
    }

    /// A reader that nobody has held is taken even if it is out of reach, so that staff see why.
    async fn take_or_keep(
        &mut self,
        conn: &mut Connection,
        instance: &Instance,
        lease: Option<&Lease>,
    ) -> store::Result<()> {
        let holder = lease.map(|lease| lease.holder);
        if holder != Some(instance.id) {
            self.held = None;
            let is_free = |lease: &Lease| lease.has_lapsed || lease.is_offered;
            let may_take = lease.is_none_or(|lease| is_free(lease) && self.is_within_reach());
            if !(may_take && instance.take(conn, self.name(), holder).await?) {
                set_state(&self.reader.lease, LeaseState::HeldByOther);
                return Ok(());
            }
        }
        let has_lapsed = lease.is_some_and(|lease| lease.has_lapsed);
        if has_lapsed {
            tracing::info!(reader = self.name(), "taking over from another instance");
        }
        let now = Instant::now();
        let fast_retry_until = if has_lapsed { now + FAST_RETRY_DURATION } else { now };
        let HeldLease { fast_retry_until, .. } = *self.held.get_or_insert(HeldLease {
            fast_retry_until,
            last_reachable_at: now,
            reported: None,
        });
        let has_other_candidate = lease.is_some_and(|lease| lease.has_other_candidate);
        set_state(&self.reader.lease, LeaseState::Held { has_other_candidate, fast_retry_until });
        Ok(())
    }
}

fn set_state(lease: &tokio::sync::watch::Sender<LeaseState>, new: LeaseState) {
    lease.send_if_modified(|old| std::mem::replace(old, new) != new);
}
