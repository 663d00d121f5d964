//! Takes and renews this instance's leases, and publishes how its readers are doing.

use std::path::Path;
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::{Duty, Post};
use crate::postgres::with_timeout;
use crate::rfid::reader::{Address, ReaderState, ReaderStatus};
use crate::service::Home;
use crate::store::events::{self, Event, EventKind};
use crate::store::leases::{self, Instance, LEASE_DURATION, Lease};
use crate::store::readers::{self, StatusReport};
use crate::store::{self, Connection, Db, log_failure};

const RENEW_EVERY: Duration = Duration::from_secs(1);
/// A reader that has been offline this long is offered to the others, whose network may be better.
const OFFER_AFTER: Duration = Duration::from_secs(10);
/// How long a new holder tries hard, since the old one may be adrift and let go only briefly.
const KNOCK_FOR: Duration = Duration::from_secs(30);
/// If we cannot resign in this time, the leases lapse instead.
const LAST_WORD: Duration = Duration::from_secs(2);

pub struct Leases {
    db: Db,
    /// Our own, so that a flood of requests cannot cost us the leases.
    conn: Option<Connection>,
    instance: Instance,
    has_inherited: bool,
    seats: Vec<Seat>,
}

struct Seat {
    post: Post,
    /// `None` while another instance holds the reader.
    tenure: Option<Tenure>,
}

struct Tenure {
    knock_until: Instant,
    /// When it was last seen not to be offline.
    well_at: Instant,
    /// With whether it was offered.
    reported: Option<(ReaderStatus, bool)>,
}

impl Leases {
    pub fn new(db: &Db, home: &Home, name: &str, posts: &[Post]) -> Self {
        Self {
            db: db.clone(),
            conn: None,
            instance: Instance::new(&home.id, name),
            has_inherited: false,
            seats: posts.iter().map(|post| Seat { post: post.clone(), tenure: None }).collect(),
        }
    }

    /// Renews the leases until `stop`, and then gives them up.
    pub async fn run(mut self, stop: CancellationToken) {
        let duties: Vec<_> = self.seats.iter().map(|seat| seat.post.duty.clone()).collect();
        let renewed = Notify::new();
        let renewing = async {
            while !(self.seats.is_empty() && self.has_inherited) {
                sleep(RENEW_EVERY).await;
                self.db.wait_until_available().await;
                if self.renew().await {
                    renewed.notify_one();
                }
            }
        };
        let lapsing = async {
            loop {
                while timeout(LEASE_DURATION, renewed.notified()).await.is_ok() {}
                for duty in &duties {
                    let has_rival = duty.borrow().has_rival();
                    assign(duty, Duty::Adrift { has_rival });
                }
            }
        };
        stop.run_until_cancelled(async { tokio::join!(renewing, lapsing) }).await;
        let resign = async { self.instance.release_all(&mut self.db.dedicated().await?).await };
        if let Err(error) = with_timeout(LAST_WORD, resign).await {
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
        let near = self.seats.iter().filter(|seat| seat.is_within_reach());
        self.instance.renew(&mut conn, &Vec::from_iter(near.map(Seat::name))).await?;
        if !self.has_inherited {
            let names = Vec::from_iter(self.seats.iter().map(Seat::name));
            self.instance.inherit(&mut conn, &names).await?;
            self.has_inherited = true;
        }
        let leases = self.instance.all_leases(&mut conn).await?;
        for seat in &mut self.seats {
            let lease = leases.iter().find(|lease| lease.reader == seat.name());
            seat.contend(&mut conn, &self.instance, lease).await?;
        }
        self.report(&mut conn).await?;
        self.conn = Some(conn).filter(|_| !self.seats.is_empty());
        Ok(())
    }

    async fn report(&mut self, conn: &mut Connection) -> store::Result<()> {
        let (mut news, mut tenures) = (Vec::new(), Vec::new());
        for Seat { post, tenure } in &mut self.seats {
            let Some(tenure) = tenure else { continue };
            let report = post.status.borrow().clone();
            if report.state != ReaderState::Offline {
                tenure.well_at = Instant::now();
            }
            let is_offered = tenure.well_at.elapsed() > OFFER_AFTER;
            if tenure
                .reported
                .as_ref()
                .is_none_or(|last| (&last.0, last.1) != (&report, is_offered))
            {
                news.push(StatusReport { reader: &post.settings.name, status: report, is_offered });
                tenures.push(tenure);
            }
        }
        if !news.is_empty() {
            readers::save(conn, self.instance.id, &news).await?;
        }
        for (StatusReport { reader, status: report, is_offered }, tenure) in
            news.into_iter().zip(tenures)
        {
            if tenure.reported.as_ref().is_none_or(|(last, _)| last.state != report.state) {
                events::publish(conn, Event::about(EventKind::Reader, Vec::new()).at(reader))
                    .await?;
            }
            tenure.reported = Some((report, is_offered));
        }
        Ok(())
    }
}

impl Seat {
    fn name(&self) -> &str {
        &self.post.settings.name
    }

    /// A serial reader is for the machine that has its device.
    fn is_within_reach(&self) -> bool {
        match &self.post.settings.url.address {
            Address::Serial { path, .. } => Path::new(path).exists(),
            Address::Tcp { .. } => true,
        }
    }

    /// A reader that nobody has held is taken even if it is out of reach, so that staff see why.
    async fn contend(
        &mut self,
        conn: &mut Connection,
        instance: &Instance,
        lease: Option<&Lease>,
    ) -> store::Result<()> {
        let holder = lease.map(|lease| lease.holder);
        if holder != Some(instance.id) {
            self.tenure = None;
            let is_free = |lease: &Lease| lease.has_lapsed || lease.is_offered;
            let may_take = lease.is_none_or(|lease| is_free(lease) && self.is_within_reach());
            if !(may_take && instance.take(conn, self.name(), holder).await?) {
                assign(&self.post.duty, Duty::StandBy);
                return Ok(());
            }
        }
        let has_lapsed = lease.is_some_and(|lease| lease.has_lapsed);
        if has_lapsed {
            tracing::info!(reader = self.name(), "taking over from another instance");
        }
        let now = Instant::now();
        let knock_until = if has_lapsed { now + KNOCK_FOR } else { now };
        let Tenure { knock_until, .. } =
            *self.tenure.get_or_insert(Tenure { knock_until, well_at: now, reported: None });
        let has_rival = lease.is_some_and(|lease| lease.has_other_candidate);
        assign(&self.post.duty, Duty::Hold { has_rival, knock_until });
        Ok(())
    }
}

fn assign(duty: &tokio::sync::watch::Sender<Duty>, new: Duty) {
    duty.send_if_modified(|old| std::mem::replace(old, new) != new);
}
