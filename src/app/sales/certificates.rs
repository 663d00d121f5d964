//! Gathers what a sold bottle's certificate is drawn from, and keeps the key that signs it.

use ed25519_dalek::SigningKey;

use crate::app::assessor::Assessor;
use crate::app::secrets;
use crate::domain::exposure::Verdict;
use crate::domain::sales::evidence::CertifiedSale;
use crate::store::sales::certificates;
use crate::store::{Connection, Result};

/// The sale whose certificate has this token, and the verdict for the time of that sale by all that
/// is known today. The two differ if evidence came in after the sale.
pub async fn find(
    conn: &mut Connection,
    token: &str,
    assessor: &Assessor,
) -> Result<Option<(CertifiedSale, Verdict)>> {
    let Some(sale) = certificates::find(conn, token).await? else { return Ok(None) };
    let sold_at = sale.evidence.as_of;
    let assessment = assessor.of_bottle(conn, sale.bottle, Some(sold_at)).await?;
    Ok(Some((sale, assessment.verdict(&assessor.policies))))
}

/// The key is made when it is first needed.
pub async fn signing_key(conn: &mut Connection) -> Result<SigningKey> {
    loop {
        if let Some(seed) = certificates::signing_seed(conn).await? {
            return Ok(SigningKey::from_bytes(&seed));
        }
        // If another instance inserts its seed first, the next turn of the loop finds that one.
        certificates::insert_signing_seed(conn, &secrets::random_bytes()).await?;
    }
}
