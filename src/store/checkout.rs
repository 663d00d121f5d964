//! May this bottle be sold?

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bottles::{self, Bottle, BottleRef, BottleStatus, Match};
use super::tills::{self, Finding};
use super::wines::Wine;
use super::{Connection, Result, sensor_tags, verdicts};
use crate::domain::exposure::{Disclosure, Judgement, Policies, Verdict, Wording};
use crate::domain::tag::{Epc, Tid};
use crate::domain::units::Period;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Decision {
    Sell,
    /// A person should look before it is sold.
    Review,
    /// It is not to be sold without a stated reason, if at all.
    Hold,
}

#[derive(Debug, Clone, PartialEq, Serialize, ToSchema)]
pub struct Check {
    /// The code as it was given.
    pub id: String,
    /// The bottle's. For a code that was never seen, the one under which it would be sold.
    pub epc: Option<Epc>,
    pub wine: Option<Wine>,
    pub verdict: Verdict,
    pub decision: Decision,
    /// Why, in words to read aloud.
    pub message: String,
    /// What was assumed or corrected, which its certificate will say too.
    pub disclosures: Vec<Disclosure>,
    /// `None` if the code names no bottle.
    #[serde(skip)]
    pub evidence: Option<(Bottle, Judgement)>,
}

/// What a till's reader has against a stopper that lies on its antenna. The gravest comes last.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum ReaderDoubt {
    StillReading,
    UnreadableTid,
    OtherChip,
}

/// One answer for each code, in order, reflecting everything committed. Changes nothing.
/// A code that cannot be read gets an answer too, so that one bad scan does not spoil a basket.
pub async fn check(
    conn: &mut Connection,
    codes: &[String],
    policies: &Policies,
    wording: &Wording,
) -> Result<Vec<Check>> {
    let parsed: Vec<_> = codes.iter().map(|code| code.parse::<BottleRef>()).collect();
    let readable: Vec<_> = parsed.iter().flatten().cloned().collect();
    // Before all else: a finding is committed with its samples, so the verdicts will include them.
    let findings = tills::findings(conn).await?;
    let matches = bottles::find(conn, &readable).await?;
    let unseen_epcs = bottles::unseen_epcs(conn, &readable, &matches).await?;
    let sensors = sensor_tags::among(conn, &Vec::from_iter(unseen_epcs.iter().flatten())).await?;
    let ids: Vec<_> = matches.iter().filter_map(|found| found.id()).collect();
    let bottles = bottles::get_all(conn, &ids).await?;
    let assessments = verdicts::of_bottles(conn, &ids, policies, None).await?;

    let mut matches = matches.into_iter().zip(unseen_epcs);
    let checks = codes.iter().zip(parsed).map(|(code, parsed)| {
        let unknown = |epc: Option<Epc>, message: String| Check {
            id: code.clone(),
            epc,
            wine: None,
            verdict: Verdict::Unknown,
            decision: Decision::Review,
            message,
            disclosures: Vec::new(),
            evidence: None,
        };
        let (found, unseen_epc) = match parsed {
            Ok(_) => matches.next().unwrap_or((Match::None, None)),
            Err(error) => return unknown(None, format!("Not a bottle's code: {error}.")),
        };
        let bottle = bottles.iter().find(|bottle| Some(bottle.id) == found.id());
        let Some((bottle, assessment)) = bottle.and_then(|b| Some((b, assessments.get(&b.id)?)))
        else {
            if unseen_epc.as_ref().is_some_and(|epc| sensors.contains(epc)) {
                let message = "This tag is named as a zone's or lot's sensor, so it cannot be sold. \
                    If it is on a bottle, take it off that list.";
                return Check { decision: Decision::Hold, ..unknown(unseen_epc, message.into()) };
            }
            let message = match found {
                Match::Several => "Several bottles carry this code. Read its tag instead.",
                _ => "This bottle has never been seen here, so nothing is known of it.",
            };
            return unknown(unseen_epc, message.into());
        };
        let judgement = assessment.judge(policies, wording);
        let doubt = (findings.iter().filter(|finding| finding.epc == bottle.epc))
            .filter_map(|finding| ReaderDoubt::of(finding, bottle.tid.as_ref()))
            .max();
        let (decision, message) = decide(bottle, found, doubt, &judgement, wording);
        Check {
            id: code.clone(),
            epc: Some(bottle.epc.clone()),
            wine: bottle.wine.clone(),
            verdict: judgement.verdict,
            decision,
            message,
            disclosures: judgement.disclosures.clone(),
            evidence: Some((bottle.clone(), judgement)),
        }
    });
    Ok(checks.collect())
}

impl ReaderDoubt {
    /// `bound` is the TID that the stopper is known to have.
    fn of(finding: &Finding, bound: Option<&Tid>) -> Option<Self> {
        match (&finding.tid, bound) {
            (Some(read), Some(bound)) if read != bound => Some(Self::OtherChip),
            (_, Some(_)) if finding.is_tid_unreadable => Some(Self::UnreadableTid),
            _ => finding.is_pending.then_some(Self::StillReading),
        }
    }
}

fn decide(
    bottle: &Bottle,
    found: Match,
    doubt: Option<ReaderDoubt>,
    judgement: &Judgement,
    wording: &Wording,
) -> (Decision, String) {
    let hold = |message: &str| (Decision::Hold, message.to_owned());
    if let Some(at) = bottle.left_at {
        let day = wording.dates(Period { from: at, to: at });
        return match bottle.status {
            BottleStatus::Sold => hold(&format!("Sold already, on {day}.")),
            // Its verdict stopped on that day, and says nothing of the time since.
            _ => hold(&format!("Taken out of stock on {day}, and not watched since.")),
        };
    }
    let decision = match judgement.verdict {
        _ if bottle.suspected_clone || doubt == Some(ReaderDoubt::OtherChip) => {
            return hold("Suspected clone: two different chips have carried this bottle's code.");
        }
        _ if matches!(found, Match::FormerStopper(_)) => {
            return hold("This stopper was replaced, and should no longer be on a bottle.");
        }
        Verdict::Ok => Decision::Sell,
        Verdict::Watch | Verdict::Unknown => Decision::Review,
        Verdict::Exposed => Decision::Hold,
    };
    // A sale copies these words to the certificate, so they state a fact and give no instruction.
    let warning = match doubt {
        Some(ReaderDoubt::UnreadableTid) => {
            "The till could not read this stopper's chip ID, so a copy cannot be ruled out."
        }
        Some(ReaderDoubt::StillReading) => "The till has not finished reading this stopper.",
        Some(ReaderDoubt::OtherChip) | None => return (decision, judgement.summary.clone()),
    };
    match decision {
        Decision::Sell => (Decision::Review, warning.to_owned()),
        _ => (decision, format!("{} {warning}", judgement.summary)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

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
            let finding = Finding {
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
