//! Checks the bottles at the till: loads what is known of each, and has `domain` decide.

use std::collections::HashMap;
use std::sync::Arc;

use serde::Serialize;
use utoipa::ToSchema;

use crate::app::assessor::Assessor;
use crate::app::bottles::unseen_epcs;
use crate::domain::bottles::{BottleRef, Match};
use crate::domain::exposure::{Disclosure, Judgement, Verdict, Wording};
use crate::domain::reports::TillFinding;
use crate::domain::sales::decision::{Advice, Decision, NoBottle, ReaderDoubt, ScannedBottle};
use crate::domain::tag::Epc;
use crate::domain::verdicts::assessment::{Assessment, Purpose};
use crate::domain::wine::Wine;
use crate::store::bottles::{self, BottleAtTill};
use crate::store::{Connection, Result, sensor_tags, tills};

#[derive(Debug, Clone, Serialize, ToSchema)]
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
    pub evidence: Option<CheckedBottle>,
}

#[derive(Debug, Clone)]
pub struct CheckedBottle {
    pub bottle: BottleAtTill,
    pub judgement: Judgement,
    pub assessment: Arc<Assessment>,
}

/// One answer for each code, in order, reflecting everything committed. Changes nothing.
/// A code that cannot be read gets an answer too, so that one bad scan does not spoil a basket.
pub async fn check(
    conn: &mut Connection,
    codes: &[String],
    assessor: &Assessor,
    wording: &Wording,
) -> Result<Vec<Check>> {
    let parsed: Vec<_> = codes.iter().map(|code| code.parse::<BottleRef>()).collect();
    let readable: Vec<_> = parsed.iter().flatten().cloned().collect();
    // Findings are loaded first. Each is committed with its samples, so the verdicts that are loaded
    // after it include those.
    let findings = tills::findings(conn).await?;
    let matches = bottles::find(conn, &readable).await?;
    let unseen_epcs = unseen_epcs(conn, &readable, &matches).await?;
    let sensors = sensor_tags::among(conn, &Vec::from_iter(unseen_epcs.iter().flatten())).await?;
    let ids: Vec<_> = matches.iter().filter_map(|found| found.id()).collect();
    let bottles = bottles::at_till(conn, &ids).await?;
    let assessments = assessor.of_bottles(conn, &ids, Purpose::Now).await?.into_iter();
    let assessments: HashMap<_, _> = assessments.map(|it| (it.bottle.id, Arc::new(it))).collect();

    let mut matches = matches.into_iter().zip(unseen_epcs);
    let checks = codes.iter().zip(parsed).map(|(code, parsed)| {
        let ((found, unseen_epc), fault) = match parsed {
            Ok(it) => (matches.next().unwrap_or((Match::None, None)), it.code.fault_if_unknown()),
            Err(error) => {
                return Check::of_no_bottle(code, None, NoBottle::Unreadable(error.to_string()));
            }
        };
        let bottle = bottles.iter().find(|bottle| Some(bottle.id) == found.id());
        if let Some((bottle, assessment)) =
            bottle.and_then(|it| Some((it, assessments.get(&it.id)?)))
        {
            let judgement = assessment.judge(&assessor.policies, wording);
            let advice = scanned(bottle, found, &judgement, &findings).advice(wording);
            let checked =
                CheckedBottle { bottle: bottle.clone(), judgement, assessment: assessment.clone() };
            return Check::of_bottle(code, checked, advice);
        }
        let why = match found {
            _ if unseen_epc.as_ref().is_some_and(|epc| sensors.contains(epc)) => NoBottle::Sensor,
            Match::Several => NoBottle::SeveralMatch,
            _ => fault.map_or(NoBottle::NeverSeen, |it| NoBottle::Unreadable(it.to_string())),
        };
        Check::of_no_bottle(code, unseen_epc, why)
    });
    Ok(checks.collect())
}

fn scanned<'a>(
    bottle: &BottleAtTill,
    found: Match,
    judgement: &'a Judgement,
    findings: &[TillFinding],
) -> ScannedBottle<'a> {
    let own_findings = findings.iter().filter(|finding| finding.epc == bottle.epc);
    let doubts = own_findings.filter_map(|finding| ReaderDoubt::of(finding, bottle.tid.as_ref()));
    ScannedBottle {
        status: bottle.status,
        left_at: bottle.left_at,
        verdict: judgement.verdict,
        summary: &judgement.summary,
        is_suspected_clone: bottle.suspected_clone,
        is_former_stopper: matches!(found, Match::FormerStopper(_)),
        reader_doubt: doubts.max(),
    }
}

impl Check {
    fn of_bottle(code: &str, checked: CheckedBottle, advice: Advice) -> Self {
        let CheckedBottle { bottle, judgement, .. } = &checked;
        Self {
            id: code.to_owned(),
            epc: Some(bottle.epc.clone()),
            wine: bottle.wine.clone(),
            verdict: judgement.verdict,
            decision: advice.decision,
            message: advice.message,
            disclosures: judgement.disclosures.clone(),
            evidence: Some(checked),
        }
    }

    fn of_no_bottle(code: &str, epc: Option<Epc>, why: NoBottle) -> Self {
        let Advice { decision, message } = why.advice();
        Self {
            id: code.to_owned(),
            epc,
            wine: None,
            verdict: Verdict::Unknown,
            decision,
            message,
            disclosures: Vec::new(),
            evidence: None,
        }
    }
}
