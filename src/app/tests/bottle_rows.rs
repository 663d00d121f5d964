//! Tests making and deleting many bottles, and the triggers that keep other tables in step with them.

use super::{TestDatabase, bottles_of};
use crate::app::{custody, tags};
use crate::domain::bottles::BottleRef;
use crate::domain::tag::Epc;
use crate::store::{Connection, imports};

fn epcs(numbers: std::ops::Range<u32>) -> Vec<Epc> {
    numbers.map(|number| Epc::new(&number.to_be_bytes()).unwrap()).collect()
}

async fn count(conn: &mut Connection, query: &'static str) -> i64 {
    sqlx::query_scalar(query).fetch_one(conn).await.unwrap()
}

#[tokio::test(flavor = "multi_thread")]
async fn a_row_needs_its_bottle_holds_off_its_deletion_and_is_deleted_with_it() {
    let database = TestDatabase::start().await;
    let db = &database.db;
    let conn = &mut *db.acquire().await.unwrap();
    let epcs = epcs(1..3);
    let ids = bottles_of(db, &epcs).await;
    let codes: Vec<_> = epcs.into_iter().map(BottleRef::from).collect();
    custody::move_to(db, &codes, &"hall".parse().unwrap(), "test").await.unwrap();
    let state =
        |error: sqlx::Error| error.as_database_error().unwrap().code().unwrap().into_owned();

    let insert = "INSERT INTO absences SELECT unnest($1::bigint[]), now(), now()";
    let refused = sqlx::query(insert).bind([1_i64, 3]).execute(&mut *conn).await;
    assert_eq!(state(refused.unwrap_err()), "23503", "a foreign key violation");

    let mut tx = db.begin().await.unwrap();
    sqlx::query(insert).bind(&ids).execute(&mut *tx).await.unwrap();
    let locked = sqlx::query("SELECT FROM bottles FOR UPDATE NOWAIT").execute(&mut *conn).await;
    assert_eq!(state(locked.unwrap_err()), "55P03", "a lock that is not available");

    imports::bottles::delete(&mut tx, &ids[..1]).await.unwrap();
    let owners = "SELECT bottle_id FROM absences UNION ALL SELECT bottle_id FROM stays
        UNION ALL SELECT bottle_id FROM verdicts";
    let owners: Vec<i64> = sqlx::query_scalar(owners).fetch_all(&mut *tx).await.unwrap();
    assert_eq!(owners, [ids[1].0; 3]);
}

#[tokio::test(flavor = "multi_thread")]
async fn every_table_that_names_a_bottle_has_a_foreign_key_or_the_trigger() {
    let database = TestDatabase::start().await;
    let unguarded = "SELECT relname::text FROM pg_class t JOIN pg_attribute ON attrelid = t.oid
        WHERE relkind = 'r' AND attname = 'bottle_id' AND relname NOT LIKE 'unconverted%'
            AND NOT EXISTS (SELECT FROM pg_trigger WHERE tgrelid = t.oid AND tgname = 'bottle_exists')
            AND NOT EXISTS (SELECT FROM pg_constraint WHERE conrelid = t.oid AND confrelid = 'bottles'::regclass)";
    let conn = &mut *database.db.acquire().await.unwrap();
    let unguarded: Vec<String> = sqlx::query_scalar(unguarded).fetch_all(conn).await.unwrap();
    assert_eq!(unguarded, [""; 0]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_small_cellar_is_not_read_whole_for_each_of_many_new_bottles() {
    let database = TestDatabase::start().await;
    let mut tx = database.db.begin().await.unwrap();
    sqlx::raw_sql("ANALYZE").execute(&mut *tx).await.unwrap();
    let rows_read = "SELECT sum(seq_tup_read)::bigint FROM pg_stat_xact_user_tables";
    let before = count(&mut tx, rows_read).await;
    for epcs in [epcs(1..10), epcs(10..2_000)] {
        tags::find_or_create(&mut tx, epcs.iter().collect()).await.unwrap();
    }
    let read = count(&mut tx, rows_read).await - before;
    assert!(read < 20_000, "{read} rows");
}
