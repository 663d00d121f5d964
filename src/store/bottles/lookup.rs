//! Finds bottles by whatever code was scanned or typed.

use std::collections::HashMap;
use std::fmt;
use std::str::FromStr;

use serde_json::json;

use crate::domain::tag::{BottleCode, Epc, Gtin};
use crate::domain::units::{BottleId, json_schema, serde_as_text};
use crate::store::types::column;
use crate::store::{Connection, Error, Result, tags};

/// A bottle's code, with the text that it was given as.
#[derive(Debug, Clone, PartialEq)]
pub struct BottleRef {
    text: String,
    pub(super) code: BottleCode,
}

impl FromStr for BottleRef {
    type Err = <BottleCode as FromStr>::Err;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let code: BottleCode = text.parse()?;
        let printable = text.trim().replace(char::is_control, "");
        // A scanner ends a serial number with a control character. Without that, the text would
        // name another bottle when it is read again.
        let is_same = printable == text || printable.parse().as_ref() == Ok(&code);
        Ok(Self { text: if is_same { printable } else { code.to_string() }, code })
    }
}

impl BottleRef {
    /// `None` unless it was given as nothing but an EPC.
    pub fn epc(&self) -> Option<&Epc> {
        if let BottleCode::Epc(epc) = &self.code { Some(epc) } else { None }
    }
}

impl From<BottleCode> for BottleRef {
    fn from(code: BottleCode) -> Self {
        Self { text: code.to_string(), code }
    }
}

impl From<Epc> for BottleRef {
    fn from(epc: Epc) -> Self {
        Self { text: epc.to_string(), code: BottleCode::Epc(epc) }
    }
}

impl fmt::Display for BottleRef {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

serde_as_text!(BottleRef);
json_schema!(
    BottleRef,
    json!({
        "type": "string",
        "description": "An EPC in hexadecimal, an EPC URI, a GS1 element string or a Digital Link",
        "examples": ["3034257BF7194E4000001A85"],
    })
);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Match {
    None,
    Bottle(BottleId),
    /// The code is that of a stopper which this bottle no longer has.
    FormerStopper(BottleId),
    /// Several tags decode to this identity, and only the EPC can tell them apart.
    Several,
}

/// One answer for each code, in order.
pub async fn find(conn: &mut Connection, codes: &[BottleRef]) -> Result<Vec<Match>> {
    let keys = column(codes, |BottleRef { code, .. }| match code {
        BottleCode::Epc(epc) => (Some(epc), None, None, None),
        BottleCode::Uri(uri) => (None, Some(uri.as_str()), None, None),
        BottleCode::Item { gtin, serial, or_epc } => {
            (or_epc.as_ref(), None, Some(gtin.to_string()), Some(serial.as_str()))
        }
    });
    let rows: Vec<(Option<BottleId>, bool, Vec<BottleId>)> = sqlx::query_as(
        "SELECT s.bottle_id, s.retired_at IS NOT NULL, ARRAY(
             SELECT id FROM bottles WHERE uri = n.uri
             UNION ALL SELECT id FROM bottles WHERE gtin = n.gtin AND serial = n.serial
         )
         FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY AS n (epc, uri, gtin, serial, place)
         LEFT JOIN sensors s USING (epc) ORDER BY place",
    )
    .bind(column(&keys, |key| key.0))
    .bind(column(&keys, |key| key.1))
    .bind(column(&keys, |key| key.2.as_deref()))
    .bind(column(&keys, |key| key.3))
    .fetch_all(&mut *conn)
    .await?;
    let is_all_hexadecimal = codes.iter().all(|code| code.epc().is_some());
    let former = if is_all_hexadecimal {
        FormerStoppers::default()
    } else {
        FormerStoppers::load(conn).await?
    };
    let matches =
        rows.into_iter().zip(codes).map(|((by_epc, is_retired, current), code)| match by_epc {
            Some(id) if is_retired => Match::FormerStopper(id),
            Some(id) => Match::Bottle(id),
            None => Match::among(&current, former.bottles(&code.code)),
        });
    Ok(matches.collect())
}

/// The bottles of replaced stoppers, by what those stoppers' EPCs decode to.
#[derive(Debug, Default)]
struct FormerStoppers {
    by_uri: HashMap<String, Vec<BottleId>>,
    by_item: HashMap<(Gtin, String), Vec<BottleId>>,
}

impl FormerStoppers {
    async fn load(conn: &mut Connection) -> Result<Self> {
        let rows: Vec<(Epc, BottleId)> = sqlx::query_as(
            "SELECT epc, bottle_id FROM sensors
             WHERE retired_at IS NOT NULL AND bottle_id IS NOT NULL AND epc IS NOT NULL",
        )
        .fetch_all(conn)
        .await?;
        let mut former = Self::default();
        for (epc, bottle) in rows {
            if let Some(uri) = epc.uri() {
                former.by_uri.entry(uri).or_default().push(bottle);
            }
            if let Some(item) = epc.gtin().zip(epc.serial()) {
                former.by_item.entry(item).or_default().push(bottle);
            }
        }
        Ok(former)
    }

    fn bottles(&self, code: &BottleCode) -> &[BottleId] {
        let found = match code {
            BottleCode::Epc(_) => None,
            BottleCode::Uri(uri) => self.by_uri.get(uri),
            BottleCode::Item { gtin, serial, .. } => self.by_item.get(&(*gtin, serial.clone())),
        };
        found.map_or(&[], Vec::as_slice)
    }
}

impl Match {
    /// From the bottles whose current stopper has an identity, and those with a former one that has.
    /// If a bottle's new stopper kept the identity of its old one, the code still names the bottle.
    fn among(current: &[BottleId], former: &[BottleId]) -> Self {
        let mut all = current.iter().chain(former);
        let Some(&id) = all.next() else { return Self::None };
        if all.any(|other| *other != id) {
            Self::Several
        } else if current.is_empty() {
            Self::FormerStopper(id)
        } else {
            Self::Bottle(id)
        }
    }

    pub fn id(self) -> Option<BottleId> {
        match self {
            Self::Bottle(id) | Self::FormerStopper(id) => Some(id),
            Self::None | Self::Several => None,
        }
    }

    fn bottle(self, code: &BottleRef) -> Result<BottleId> {
        match self {
            Self::Bottle(id) | Self::FormerStopper(id) => Ok(id),
            Self::None => Err(Error::NotFound(format!("there is no bottle {code}"))),
            Self::Several => Err(Error::Conflict(format!(
                "several bottles carry {code}; give the EPC in hexadecimal"
            ))),
        }
    }
}

pub async fn require(conn: &mut Connection, code: &BottleRef) -> Result<BottleId> {
    find(conn, std::slice::from_ref(code)).await?.pop().unwrap_or(Match::None).bottle(code)
}

/// The distinct bottles of a request's `bottles` list. The error names the first that is not one.
pub async fn require_all(conn: &mut Connection, codes: &[BottleRef]) -> Result<Vec<BottleId>> {
    let found = find(conn, codes).await?.into_iter().zip(codes).enumerate();
    let mut ids: Vec<_> = found
        .map(|(index, (found, code))| {
            found.bottle(code).map_err(|error| Error::Invalid(format!("bottles[{index}]: {error}")))
        })
        .collect::<Result<_>>()?;
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}

/// The same, but an EPC that was never seen becomes a bottle, as for a shipment still on the road.
pub async fn require_or_create_all(
    conn: &mut Connection,
    codes: &[BottleRef],
) -> Result<Vec<BottleId>> {
    create_unseen(conn, codes).await?;
    require_all(conn, codes).await
}

/// Makes a bottle of each EPC that was never seen.
pub async fn create_unseen(conn: &mut Connection, codes: &[BottleRef]) -> Result<()> {
    let exact = codes.iter().filter_map(|BottleRef { code, .. }| match code {
        BottleCode::Epc(epc) if !epc.is_factory_default() => Some(epc.clone()),
        _ => None,
    });
    let epcs: Vec<_> = exact.collect();
    tags::bottles(conn, &epcs).await.map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_identity_names_a_bottle_only_if_no_other_has_ever_had_it() {
        let [a, b] = [1, 2].map(BottleId);
        assert_eq!(Match::among(&[], &[]), Match::None);
        assert_eq!(Match::among(&[a], &[]), Match::Bottle(a));
        assert_eq!(Match::among(&[], &[a, a]), Match::FormerStopper(a));
        assert_eq!(Match::among(&[a], &[a]), Match::Bottle(a));
        assert_eq!(Match::among(&[a], &[b]), Match::Several);
        assert_eq!(Match::among(&[], &[a, b]), Match::Several);
    }

    #[test]
    fn a_scanned_code_prints_as_text_that_names_the_same_bottle() {
        let scanned: BottleRef = "0180614141123458215\u{1D}107".parse().unwrap();
        assert_eq!(scanned.to_string(), "(01)80614141123458(21)5");
    }
}
