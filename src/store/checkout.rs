//! May this bottle be sold?

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::bottles::{self, Bottle, BottleRef, Match, Status};
use super::wines::Wine;
use super::{Connection, Result, verdicts};
use crate::exposure::{Judgement, Policies, Verdict, Wording};
use crate::tag::Epc;
use crate::units::Period;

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
    pub epc: Option<Epc>,
    pub wine: Option<Wine>,
    pub verdict: Verdict,
    pub decision: Decision,
    /// Why, in words to read aloud.
    pub message: String,
    /// `None` if the code names no bottle.
    #[serde(skip)]
    pub evidence: Option<(Bottle, Judgement)>,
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
    let matches = bottles::find(conn, &readable).await?;
    let ids: Vec<_> = matches.iter().filter_map(|found| found.id()).collect();
    let bottles = bottles::get_all(conn, &ids).await?;
    let assessments = verdicts::of_bottles(conn, &ids, policies, None).await?;

    let mut matches = matches.into_iter();
    let checks = codes.iter().zip(parsed).map(|(code, parsed)| {
        let unknown = |message: String| Check {
            id: code.clone(),
            epc: code.parse().ok(),
            wine: None,
            verdict: Verdict::Unknown,
            decision: Decision::Review,
            message,
            evidence: None,
        };
        let found = match parsed {
            Ok(_) => matches.next().unwrap_or(Match::None),
            Err(error) => return unknown(format!("Not a bottle's code: {error}.")),
        };
        let bottle = bottles.iter().find(|bottle| Some(bottle.id) == found.id());
        let Some((bottle, assessment)) = bottle.and_then(|b| Some((b, assessments.get(&b.id)?)))
        else {
            return unknown(match found {
                Match::Several => "Several bottles carry this code. Read its tag instead.".into(),
                _ => "This bottle has never been seen here, so nothing is known of it.".into(),
            });
        };
        let judgement = assessment.judge(policies, wording);
        let (decision, message) = decide(bottle, found, &judgement, wording);
        Check {
            id: code.clone(),
            epc: Some(bottle.epc.clone()),
            wine: bottle.wine.clone(),
            verdict: judgement.verdict,
            decision,
            message,
            evidence: Some((bottle.clone(), judgement)),
        }
    });
    Ok(checks.collect())
}

fn decide(
    bottle: &Bottle,
    found: Match,
    judgement: &Judgement,
    wording: &Wording,
) -> (Decision, String) {
    let hold = |message: &str| (Decision::Hold, message.to_owned());
    if let Some(at) = bottle.left_at {
        let day = wording.dates(Period { from: at, to: at });
        return match bottle.status {
            Status::Sold => hold(&format!("Sold already, on {day}.")),
            // Its verdict stopped on that day, and says nothing of the time since.
            _ => hold(&format!("Taken out of stock on {day}, and not watched since.")),
        };
    }
    let decision = match judgement.verdict {
        _ if bottle.suspected_clone => {
            return hold("Suspected clone: two different chips have carried this bottle's code.");
        }
        _ if matches!(found, Match::FormerStopper(_)) => {
            return hold("This stopper was replaced, and should no longer be on a bottle.");
        }
        Verdict::Ok => Decision::Sell,
        Verdict::Watch | Verdict::Unknown => Decision::Review,
        Verdict::Exposed => Decision::Hold,
    };
    (decision, judgement.summary.clone())
}
