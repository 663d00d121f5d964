//! Finds bottles by whatever code was scanned or typed.

use crate::domain::bottles::{BottleRef, FormerStoppers, Match};
use crate::domain::tag::{BottleCode, Epc, Gtin};
use crate::domain::units::BottleId;
use crate::store::types::column;
use crate::store::{Connection, Error, Result};

/// The columns by which one code is looked up.
#[derive(Default)]
struct Keys<'a> {
    epc: Option<&'a Epc>,
    uri: Option<&'a str>,
    gtin: Option<String>,
    serial: Option<&'a str>,
}

impl<'a> Keys<'a> {
    fn of(code: &'a BottleRef) -> Self {
        match &code.code {
            BottleCode::Epc(epc) | BottleCode::Product { or_epc: epc, .. } => {
                Self { epc: Some(epc), ..Self::default() }
            }
            BottleCode::Uri(uri) => Self { uri: Some(uri), ..Self::default() },
            BottleCode::Item { gtin, serial, or_epc } => Self {
                epc: or_epc.as_ref(),
                uri: None,
                gtin: Some(gtin.to_string()),
                serial: Some(serial),
            },
        }
    }
}

/// One answer for each code, in order.
pub async fn find(conn: &mut Connection, codes: &[BottleRef]) -> Result<Vec<Match>> {
    let keys = column(codes, Keys::of);
    let rows = sqlx::query!(
        r#"SELECT s.bottle_id AS by_epc, s.retired_at IS NOT NULL AS "is_retired!", ARRAY(
             SELECT id FROM bottles WHERE uri = n.uri
             UNION ALL SELECT id FROM bottles WHERE gtin = n.gtin AND serial = n.serial
         ) AS "by_identity!: Vec<BottleId>"
         FROM unnest($1::bytea[], $2::text[], $3::text[], $4::text[]) WITH ORDINALITY AS n (epc, uri, gtin, serial, place)
         LEFT JOIN sensors s USING (epc) ORDER BY place"#,
        column(&keys, |keys| keys.epc) as _,
        column(&keys, |keys| keys.uri) as _,
        column(&keys, |keys| keys.gtin.as_deref()) as _,
        column(&keys, |keys| keys.serial) as _,
    )
    .fetch_all(&mut *conn)
    .await?;
    let is_all_hexadecimal = codes.iter().all(|code| code.epc().is_some());
    let former =
        if is_all_hexadecimal { FormerStoppers::default() } else { former_stoppers(conn).await? };
    let matches = rows.into_iter().zip(codes).map(|(row, code)| match row.by_epc {
        Some(id) if row.is_retired => Match::FormerStopper(id),
        Some(id) => Match::Bottle(id),
        None => Match::among(&row.by_identity, former.bottles(&code.code)),
    });
    Ok(matches.collect())
}

async fn former_stoppers(conn: &mut Connection) -> Result<FormerStoppers> {
    let query = sqlx::query!(
        r#"SELECT epc AS "epc!", bottle_id AS "bottle_id!" FROM sensors
         WHERE retired_at IS NOT NULL AND bottle_id IS NOT NULL AND epc IS NOT NULL"#
    );
    let mut former = FormerStoppers::default();
    for row in query.fetch_all(conn).await? {
        former.add(&row.epc, row.bottle_id);
    }
    Ok(former)
}

/// The one bottle that `code` names.
pub async fn require(conn: &mut Connection, code: &BottleRef) -> Result<BottleId> {
    let found = find(conn, std::slice::from_ref(code)).await?.pop();
    one_bottle(found.unwrap_or(Match::None), code)
}

/// The distinct bottles of a request's `bottles` list. The error names the first that is not one.
pub async fn require_all(conn: &mut Connection, codes: &[BottleRef]) -> Result<Vec<BottleId>> {
    let found = find(conn, codes).await?.into_iter().zip(codes).enumerate();
    let mut ids: Vec<_> = found
        .map(|(index, (found, code))| {
            one_bottle(found, code)
                .map_err(|error| Error::Invalid(format!("bottles[{index}]: {error}")))
        })
        .collect::<Result<_>>()?;
    ids.sort_unstable();
    ids.dedup();
    Ok(ids)
}

fn one_bottle(found: Match, code: &BottleRef) -> Result<BottleId> {
    match found {
        Match::Bottle(id) | Match::FormerStopper(id) => Ok(id),
        Match::None => {
            let cause = code.code.fault_if_unknown().map(|fault| format!("; {fault}"));
            Err(Error::NotFound(format!("there is no bottle {code}{}", cause.unwrap_or_default())))
        }
        Match::Several => Err(Error::Conflict(format!(
            "several bottles carry {code}; give the EPC in hexadecimal"
        ))),
    }
}

/// The EPC of the oldest bottle of each of these products that has any.
pub async fn epcs_of_products(conn: &mut Connection, products: &[Gtin]) -> Result<Vec<Epc>> {
    if products.is_empty() {
        return Ok(Vec::new());
    }
    let query = sqlx::query_scalar!(
        r#"SELECT (SELECT epc FROM bottles b WHERE b.gtin = n.gtin ORDER BY id LIMIT 1) AS "epc: Epc"
         FROM (SELECT DISTINCT unnest($1::text[])) AS n (gtin)"#,
        &column(products, Gtin::to_string),
    );
    Ok(query.fetch_all(conn).await?.into_iter().flatten().collect())
}
