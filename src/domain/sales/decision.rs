//! Whether the till says to sell a bottle, to review it, or to hold it.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::bottles::BottleStatus;
use crate::domain::exposure::{Verdict, Wording};
use crate::domain::reports::TillFinding;
use crate::domain::tag::Tid;
use crate::domain::units::{Period, Timestamp};

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Sell,
    /// A person should look before it is sold.
    Review,
    /// It is not to be sold without a stated reason, if at all.
    Hold,
}

/// A decision, with its cause in words that staff can read aloud.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Advice {
    pub decision: Decision,
    pub message: String,
}

/// Why a code at the till leads to no bottle.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum NoBottle {
    /// The text is not a code. This holds the cause.
    Unreadable(String),
    /// The tag measures a zone or a lot.
    Sensor,
    SeveralMatch,
    NeverSeen,
}

/// A known bottle whose code is at the till.
#[derive(Debug, Clone, Copy)]
pub struct ScannedBottle<'a> {
    pub status: BottleStatus,
    /// When it was sold or removed.
    pub left_at: Option<Timestamp>,
    pub verdict: Verdict,
    /// The verdict in one sentence.
    pub summary: &'a str,
    pub is_suspected_clone: bool,
    /// The code is that of a stopper which the bottle no longer has.
    pub is_former_stopper: bool,
    pub reader_doubt: Option<ReaderDoubt>,
}

/// Why a till's reader cannot confirm the stopper on its antenna. The most serious comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum ReaderDoubt {
    StillReading,
    UnreadableTid,
    OtherChip,
}

impl ReaderDoubt {
    /// `bound` is the TID that the stopper is known to have.
    pub fn of(finding: &TillFinding, bound: Option<&Tid>) -> Option<Self> {
        match (&finding.tid, bound) {
            (Some(read), Some(bound)) if read != bound => Some(Self::OtherChip),
            (_, Some(_)) if finding.is_tid_unreadable => Some(Self::UnreadableTid),
            _ => finding.is_pending.then_some(Self::StillReading),
        }
    }
}

impl NoBottle {
    pub fn advice(&self) -> Advice {
        match self {
            Self::Unreadable(cause) => review(format!("Not a bottle's code: {cause}.")),
            Self::Sensor => hold(
                "This tag is named as a zone's or lot's sensor, so it cannot be sold. \
                 If it is on a bottle, take it off that list.",
            ),
            Self::SeveralMatch => review("Several bottles carry this code. Read its tag instead."),
            Self::NeverSeen => {
                review("This bottle has never been seen here, so nothing is known of it.")
            }
        }
    }
}

impl ScannedBottle<'_> {
    pub fn advice(&self, wording: &Wording) -> Advice {
        if let Some(at) = self.left_at {
            let day = wording.dates(Period { from: at, to: at });
            return match self.status {
                BottleStatus::Sold => hold(format!("Sold already, on {day}.")),
                // Its verdict stopped on that day, and says nothing of the time since.
                _ => hold(format!("Taken out of stock on {day}, and not watched since.")),
            };
        }
        if self.is_suspected_clone || self.reader_doubt == Some(ReaderDoubt::OtherChip) {
            return hold("Suspected clone: two different chips have carried this bottle's code.");
        }
        if self.is_former_stopper {
            return hold("This stopper was replaced, and should no longer be on a bottle.");
        }
        let decision = match self.verdict {
            Verdict::Ok => Decision::Sell,
            Verdict::Watch | Verdict::Unknown => Decision::Review,
            Verdict::Exposed => Decision::Hold,
        };
        // A sale copies these words to the certificate, so they state a fact and give no instruction.
        let warning = match self.reader_doubt {
            Some(ReaderDoubt::UnreadableTid) => {
                "The till could not read this stopper's chip ID, so a copy cannot be ruled out."
            }
            Some(ReaderDoubt::StillReading) => "The till has not finished reading this stopper.",
            Some(ReaderDoubt::OtherChip) | None => {
                return Advice { decision, message: self.summary.to_owned() };
            }
        };
        match decision {
            Decision::Sell => review(warning),
            _ => Advice { decision, message: format!("{} {warning}", self.summary) },
        }
    }
}

/// Why a sale is refused.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SaleRefusal {
    #[error("is not in stock")]
    NotInStock,
    #[error("is on hold, and needs an override_reason")]
    OnHold,
}

/// A seller can override a hold by giving a reason, but cannot sell a bottle that has left the stock.
pub fn permit_sale(
    decision: Decision,
    left_at: Option<Timestamp>,
    has_override_reason: bool,
) -> Result<(), SaleRefusal> {
    match decision {
        _ if left_at.is_some() => Err(SaleRefusal::NotInStock),
        Decision::Hold if !has_override_reason => Err(SaleRefusal::OnHold),
        _ => Ok(()),
    }
}

/// What the till's `message` says besides the verdict's `summary`. That is always a reason to doubt
/// that the verdict is about this bottle, so the certificate repeats it.
pub fn identity_doubt<'a>(message: &'a str, summary: &str) -> Option<&'a str> {
    Some(message.strip_prefix(summary).unwrap_or(message).trim()).filter(|doubt| !doubt.is_empty())
}

fn review(message: impl Into<String>) -> Advice {
    Advice { decision: Decision::Review, message: message.into() }
}

fn hold(message: impl Into<String>) -> Advice {
    Advice { decision: Decision::Hold, message: message.into() }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::units::Scale;

    const SOUND: ScannedBottle = ScannedBottle {
        status: BottleStatus::Present,
        left_at: None,
        verdict: Verdict::Ok,
        summary: "Summary.",
        is_suspected_clone: false,
        is_former_stopper: false,
        reader_doubt: None,
    };

    fn advice(bottle: ScannedBottle) -> Advice {
        bottle.advice(&Wording { zone: jiff::tz::TimeZone::UTC, scale: Scale::Celsius })
    }

    #[test]
    fn only_a_bottle_in_stock_that_is_ok_and_surely_itself_is_simply_sold() {
        use Decision::{Hold, Review, Sell};
        let doubted = |doubt| ScannedBottle { reader_doubt: Some(doubt), ..SOUND };
        let gone = |status| ScannedBottle { status, left_at: Some(Timestamp::MIN), ..SOUND };
        for (bottle, decision, words) in [
            (SOUND, Sell, "Summary."),
            (ScannedBottle { verdict: Verdict::Unknown, ..SOUND }, Review, "Summary."),
            (ScannedBottle { verdict: Verdict::Watch, ..SOUND }, Review, "Summary."),
            (ScannedBottle { verdict: Verdict::Exposed, ..SOUND }, Hold, "Summary."),
            (ScannedBottle { is_suspected_clone: true, ..SOUND }, Hold, "Suspected clone"),
            (ScannedBottle { is_former_stopper: true, ..SOUND }, Hold, "This stopper was replaced"),
            (doubted(ReaderDoubt::OtherChip), Hold, "Suspected clone"),
            (doubted(ReaderDoubt::UnreadableTid), Review, "The till could not read"),
            (doubted(ReaderDoubt::StillReading), Review, "The till has not finished"),
            (gone(BottleStatus::Sold), Hold, "Sold already, on 1 January 1970"),
            (gone(BottleStatus::Removed), Hold, "Taken out of stock"),
        ] {
            let advice = advice(bottle);
            assert_eq!(advice.decision, decision, "{bottle:?}");
            assert!(advice.message.starts_with(words), "{bottle:?}: {}", advice.message);
        }
    }

    #[test]
    fn a_readers_doubt_never_lifts_a_hold_and_reaches_the_certificate() {
        let reader_doubt = Some(ReaderDoubt::StillReading);
        let held = advice(ScannedBottle { verdict: Verdict::Exposed, reader_doubt, ..SOUND });
        assert_eq!(held.decision, Decision::Hold);
        let doubt = identity_doubt(&held.message, SOUND.summary);
        assert_eq!(doubt, Some("The till has not finished reading this stopper."));
        assert_eq!(identity_doubt(&advice(SOUND).message, SOUND.summary), None);
    }

    #[test]
    fn a_reason_overrides_a_hold_but_never_sells_a_bottle_twice() {
        assert_eq!(permit_sale(Decision::Review, None, false), Ok(()));
        assert_eq!(permit_sale(Decision::Hold, None, false), Err(SaleRefusal::OnHold));
        assert_eq!(permit_sale(Decision::Hold, None, true), Ok(()));
        let left_at = Some(Timestamp::MIN);
        assert_eq!(permit_sale(Decision::Hold, left_at, true), Err(SaleRefusal::NotInStock));
    }

    #[test]
    fn a_tid_is_doubted_only_against_a_known_one_but_an_unfinished_read_always() {
        use ReaderDoubt::{OtherChip, StillReading, UnreadableTid};
        let tid = |text: &str| text.parse::<Tid>().ok();
        for (read, is_tid_unreadable, is_pending, bound, expected) in [
            ("E201", false, false, "E201", None),
            ("E202", false, true, "E201", Some(OtherChip)),
            ("", true, true, "E201", Some(UnreadableTid)),
            ("", true, false, "", None),
            ("", false, false, "E201", None),
            ("", false, true, "", Some(StillReading)),
            ("E201", false, true, "E201", Some(StillReading)),
        ] {
            let finding = TillFinding {
                epc: "AA".parse().unwrap(),
                tid: tid(read),
                is_tid_unreadable,
                is_pending,
                is_in_last_poll: true,
            };
            assert_eq!(ReaderDoubt::of(&finding, tid(bound).as_ref()), expected, "{finding:?}");
        }
    }
}
