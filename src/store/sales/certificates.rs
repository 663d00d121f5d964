//! What certificates are made from: a sold bottle's evidence, and the key that signs them.

use ed25519_dalek::SecretKey;

use crate::domain::sales::evidence::CertifiedSale;
use crate::store::{Connection, Result};

/// `token` is the secret part of the certificate's address.
pub async fn find(conn: &mut Connection, token: &str) -> Result<Option<CertifiedSale>> {
    let query = sqlx::query_as!(
        CertifiedSale,
        "SELECT evidence, bottle_id AS bottle, returned_at, public_url
         FROM sold_bottles JOIN sales s ON s.id = sale_id WHERE token = $1",
        token,
    );
    Ok(query.fetch_optional(conn).await?)
}

pub async fn signing_seed(conn: &mut Connection) -> Result<Option<SecretKey>> {
    let query = sqlx::query_scalar!(r#"SELECT seed AS "seed: SecretKey" FROM signing_key"#);
    Ok(query.fetch_optional(conn).await?)
}

/// Does nothing if there is a seed already.
pub async fn insert_signing_seed(conn: &mut Connection, seed: &SecretKey) -> Result<()> {
    let query =
        sqlx::query!("INSERT INTO signing_key (seed) VALUES ($1) ON CONFLICT DO NOTHING", seed);
    query.execute(conn).await?;
    Ok(())
}
