//! Takes, renews and gives up this instance's leases on readers, and saves the readers' statuses.

use std::collections::HashMap;
use std::path::Path;
use std::time::Duration;

use tokio::sync::{Mutex, Notify};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{LeaseState, ReaderList, SharedReader};
use crate::postgres::with_timeout;
use crate::rfid::reader::{Address, ReaderState, ReaderStatus};
use crate::store::events::{self, Event, EventKind};
use crate::store::leases::{self, Instance, LEASE_DURATION, Lease};
use crate::store::readers::{self, StatusReport};
use crate::store::{self, Connection, Db, log_failure};

const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// A reader that is offline for longer is offered to other instances, whose network may be better.
const MAX_OFFLINE_BEFORE_OFFER: Duration = Duration::from_secs(10);
/// How long we retry quickly after taking a lapsed lease. The previous holder may be polling
/// without the database, and then it disconnects only briefly.
const FAST_RETRY_DURATION: Duration = Duration::from_secs(30);
/// If we cannot give up the leases in this time, they lapse instead.
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);

pub(super) struct Leases {
    db: Db,
    instance: Instance,
    list: ReaderList,
    /// Locked for the whole of a renewal.
    state: Mutex<RenewalState>,
    renewed: Notify,
}

/// What one renewal leaves for the next.
#[derive(Default)]
struct RenewalState {
    /// A connection outside the pool, so that a flood of requests cannot cost us the leases.
    conn: Option<Connection>,
    /// Whether we have taken over the leases of earlier runs from our data directory.
    has_inherited: bool,
    /// False until the first set of readers is known, and after an empty set has been saved.
    needs_renewal: bool,
    /// The leases that we hold, by the reader's name.
    held: HashMap<String, HeldLease>,
}

struct HeldLease {
    fast_retry_until: Instant,
    /// When the reader was last seen not to be offline.
    last_reachable_at: Instant,
    /// The status that was last saved, and whether the reader was offered to others then.
    saved: Option<(ReaderStatus, bool)>,
}

impl Leases {
    pub fn new(db: Db, instance: Instance, list: ReaderList) -> Self {
        Self { db, instance, list, state: Mutex::default(), renewed: Notify::new() }
    }

    /// Renews the leases until `stop`, and then gives them up.
    pub async fn run(&self, stop: CancellationToken) {
        let work = async { tokio::join!(self.renew_forever(), self.watch_for_lapse()) };
        stop.run_until_cancelled(work).await;
        let release = async { self.instance.release_all(&mut self.db.dedicated().await?).await };
        if let Err(error) = with_timeout(RELEASE_TIMEOUT, release).await {
            log_failure(&error, "cannot give up the readers");
        }
    }

    /// Brings the database in line with the list of readers, and sets each one's [`LeaseState`].
    /// After a failure, [`run`](Self::run) tries again.
    pub async fn renew(&self) {
        let mut state = self.state.lock().await;
        state.needs_renewal = true;
        let renewal = with_timeout(LEASE_DURATION, self.try_renew(&mut state));
        match self.db.unless_disconnected(renewal).await {
            Ok(()) => self.renewed.notify_one(),
            Err(error) => log_failure(&error, "cannot renew the readers' leases"),
        }
    }

    async fn renew_forever(&self) {
        loop {
            sleep(RENEW_INTERVAL).await;
            self.db.wait_until_available().await;
            let needs_renewal = self.state.lock().await.needs_renewal;
            if needs_renewal {
                self.renew().await;
            }
        }
    }

    /// Marks every lease as unknown whenever no renewal has succeeded for as long as a lease lasts.
    async fn watch_for_lapse(&self) {
        loop {
            while timeout(LEASE_DURATION, self.renewed.notified()).await.is_ok() {}
            for reader in self.list.borrow().iter() {
                let has_other_candidate = reader.lease.borrow().has_other_candidate();
                set_state(reader, LeaseState::Unknown { has_other_candidate });
            }
        }
    }

    async fn try_renew(&self, state: &mut RenewalState) -> store::Result<()> {
        // The connection is put back only on success, so one that fails or hangs is not used again.
        let mut conn = match state.conn.take() {
            Some(conn) => conn,
            None => {
                let mut conn = self.db.dedicated().await?;
                leases::use_asynchronous_commits(&mut conn).await?;
                conn
            }
        };
        let readers = self.list.borrow().clone();
        let names: Vec<_> = readers.iter().map(SharedReader::name).collect();
        let pollable: Vec<_> =
            readers.iter().filter(|reader| is_pollable(reader)).map(SharedReader::name).collect();
        self.instance.renew(&mut conn, &pollable).await?;
        if !state.has_inherited {
            self.instance.inherit(&mut conn, &names).await?;
            state.has_inherited = true;
        }
        let leases = self.instance.all_leases(&mut conn).await?;
        state.held.retain(|name, _| names.contains(&name.as_str()));
        self.forget_removed(&mut conn, &leases, &names).await?;
        for reader in &readers {
            let lease = leases.iter().find(|lease| lease.reader == reader.name());
            self.take_or_keep(&mut conn, &mut state.held, reader, lease).await?;
        }
        self.save_statuses(&mut conn, &mut state.held, &readers).await?;
        state.needs_renewal = !readers.is_empty();
        state.conn = state.needs_renewal.then_some(conn);
        Ok(())
    }

    /// Deletes the lease and status of each reader that we hold but that is no longer among
    /// `names`. Any other instance that has such a reader then takes it as a new one.
    async fn forget_removed(
        &self,
        conn: &mut Connection,
        leases: &[Lease],
        names: &[&str],
    ) -> store::Result<()> {
        for Lease { reader, holder, .. } in leases {
            if *holder == self.instance.id && !names.contains(&reader.as_str()) {
                self.instance.forget(conn, reader).await?;
                publish_change(conn, reader).await?;
            }
        }
        Ok(())
    }

    /// Takes the reader's lease if it is free. A reader that nobody has held is taken even if we
    /// cannot poll it, so that staff see why it is offline.
    async fn take_or_keep(
        &self,
        conn: &mut Connection,
        held: &mut HashMap<String, HeldLease>,
        reader: &SharedReader,
        lease: Option<&Lease>,
    ) -> store::Result<()> {
        let holder = lease.map(|lease| lease.holder);
        if holder != Some(self.instance.id) {
            held.remove(reader.name());
            let is_free = |lease: &Lease| lease.has_lapsed || lease.is_offered;
            let may_take = lease.is_none_or(|lease| is_free(lease) && is_pollable(reader));
            if !(may_take && self.instance.take(conn, reader.name(), holder).await?) {
                set_state(reader, LeaseState::HeldByOther);
                return Ok(());
            }
        }
        let has_lapsed = lease.is_some_and(|lease| lease.has_lapsed);
        if has_lapsed {
            tracing::info!(reader = reader.name(), "taking over from another instance");
        }
        let now = Instant::now();
        let newly_held = HeldLease {
            fast_retry_until: if has_lapsed { now + FAST_RETRY_DURATION } else { now },
            last_reachable_at: now,
            saved: None,
        };
        let fast_retry_until =
            held.entry(reader.name().to_owned()).or_insert(newly_held).fast_retry_until;
        let has_other_candidate = lease.is_some_and(|lease| lease.has_other_candidate);
        set_state(reader, LeaseState::Held { has_other_candidate, fast_retry_until });
        Ok(())
    }

    /// Saves the statuses that have changed, of the readers that we hold.
    async fn save_statuses(
        &self,
        conn: &mut Connection,
        held: &mut HashMap<String, HeldLease>,
        readers: &[SharedReader],
    ) -> store::Result<()> {
        let changes: Vec<_> = readers
            .iter()
            .filter_map(|reader| held.get_mut(reader.name())?.unsaved_status(reader))
            .collect();
        if !changes.is_empty() {
            readers::save(conn, self.instance.id, &changes).await?;
        }
        for StatusReport { reader, status, is_offered } in changes {
            let Some(lease) = held.get_mut(reader) else { continue };
            if lease.saved.as_ref().is_none_or(|(saved, _)| saved.state != status.state) {
                publish_change(conn, reader).await?;
            }
            lease.saved = Some((status, is_offered));
        }
        Ok(())
    }
}

impl HeldLease {
    /// Looks at the reader's status, and returns it unless the same is already saved.
    fn unsaved_status<'a>(&mut self, reader: &'a SharedReader) -> Option<StatusReport<'a>> {
        let status = reader.status.borrow().clone();
        if status.state != ReaderState::Offline {
            self.last_reachable_at = Instant::now();
        }
        let is_offered = self.last_reachable_at.elapsed() > MAX_OFFLINE_BEFORE_OFFER;
        let is_saved = self
            .saved
            .as_ref()
            .is_some_and(|(saved, was_offered)| *saved == status && *was_offered == is_offered);
        (!is_saved).then_some(StatusReport { reader: reader.name(), status, is_offered })
    }
}

/// A serial reader can be polled only from the machine that has its device.
fn is_pollable(reader: &SharedReader) -> bool {
    match &reader.settings.url.address {
        Address::Serial { path, .. } => Path::new(path).exists(),
        Address::Tcp { .. } => true,
    }
}

/// Wakes the reader's task only if the state has changed.
fn set_state(reader: &SharedReader, new: LeaseState) {
    reader.lease.send_if_modified(|old| std::mem::replace(old, new) != new);
}

async fn publish_change(conn: &mut Connection, reader: &str) -> store::Result<()> {
    events::publish(conn, Event::about(EventKind::Reader, Vec::new()).at(reader)).await
}
