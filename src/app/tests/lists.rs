//! Tests the SQL statements behind lists. Those for bottles are built at run time, so the compiler
//! cannot check them, and every form of them is run here.

use super::TestDatabase;
use crate::app::lots::{self, NewLot};
use crate::app::{custody, wines};
use crate::domain::bottles::{BottleRef, BottleStatus};
use crate::domain::exposure::{Policies, Verdict};
use crate::domain::tag::Epc;
use crate::domain::units::{BottleId, Name, Period, Temperature};
use crate::domain::wine::WineFacts;
use crate::store::alerts::sensors;
use crate::store::amendments::Attribution;
use crate::store::bottles::{self, BottleFilter, Visitors};
use crate::store::wine_search::WineSearch;
use crate::store::{Connection, Limit, counts, zones};

/// Each has the GTIN 80614141123458. Their serial numbers are 6781 to 6785.
fn epcs() -> Vec<Epc> {
    (0x7D..=0x81)
        .map(|serial| format!("3034257BF7194E4000001A{serial:X}").parse().unwrap())
        .collect()
}

/// Gives the five bottles each way of being cached, and returns the verdicts that lists must show.
async fn cache_verdicts(conn: &mut Connection) -> [Verdict; 5] {
    let cache = "UPDATE verdicts v SET verdict = n.verdict, due_at = now() - n.overdue_by * interval '1 second'
        FROM (VALUES (1, 'ok', 60), (2, 'ok', 61), (3, 'unknown', 0), (4, 'watch', 61), (5, 'exposed', -9))
            AS n (id, verdict, overdue_by)
        WHERE v.bottle_id = n.id";
    sqlx::query(cache).execute(conn).await.unwrap();
    [Verdict::Ok, Verdict::Unknown, Verdict::Unknown, Verdict::Watch, Verdict::Exposed]
}

/// Checks that every way of listing or counting the filter's bottles finds those with these ids.
async fn assert_finds(conn: &mut Connection, filter: BottleFilter, expected: &[i64]) {
    let expected: Vec<_> = expected.iter().copied().map(BottleId).collect();
    let page = bottles::list(conn, &filter, Limit::default(), None).await.unwrap().items;
    assert_eq!(Vec::from_iter(page.iter().map(|bottle| bottle.id)), expected, "{filter:?}");
    let epcs = bottles::epcs(conn, &filter).await.unwrap();
    assert!(epcs.iter().eq(page.iter().map(|bottle| &bottle.epc)), "{filter:?}");
    assert_eq!(bottles::ids(conn, &filter).await.unwrap(), expected, "{filter:?}");
    assert_eq!(bottles::slice(conn, &filter, (0, 9), false).await.unwrap(), expected, "{filter:?}");
    let newest = bottles::slice(conn, &filter, (0, 1), true).await.unwrap();
    assert_eq!(newest.last(), expected.last(), "{filter:?}");
    let counted = bottles::count_and_page(conn, &filter, (0, 9)).await.unwrap();
    assert_eq!(counted, (expected.len(), expected.clone()), "{filter:?}");
    for count in [bottles::count(conn, &filter).await, counts::count(conn, &filter).await] {
        assert_eq!(count.unwrap(), expected.len() as i64, "{filter:?}");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn every_filter_finds_the_same_bottles_in_every_kind_of_list() {
    let database = TestDatabase::start().await;
    let db = &database.db;
    let ids = super::bottles_of(db, &epcs()).await;
    let codes: Vec<BottleRef> = epcs().into_iter().map(BottleRef::from).collect();
    let name: Name = "hall".parse().unwrap();
    custody::move_to(db, &codes[..2], &name, "test").await.unwrap();
    custody::remove(db, &codes[4..], "broken", "test").await.unwrap();
    let lot = NewLot { span: Period::ALWAYS, bottles: &codes[1..3], sensors: &[] };
    lots::put(db, &name, lot, Attribution::now("test", None)).await.unwrap();
    let facts = WineFacts::named("Réserve".parse().unwrap());
    let wine = wines::create(db, &facts, &Policies::default(), "test").await.unwrap().id;
    wines::set_for_bottle(db, ids[3], Some(wine), &Default::default(), "test").await.unwrap();
    let conn = &mut *db.acquire().await.unwrap();
    let mark = sqlx::query(r"UPDATE sensors SET clone_tid = '\xE202' WHERE bottle_id = 3");
    mark.execute(&mut *conn).await.unwrap();
    let zone = zones::find(conn, &name).await.unwrap().id;

    let all = BottleFilter::default;
    let search = |q: &str| BottleFilter { q: Some(q.into()), ..all() };
    for (filter, expected) in [
        (all(), &[1, 2, 3, 4, 5][..]),
        (BottleFilter { zone: Some(name.clone()), ..all() }, &[1, 2]),
        (BottleFilter { lot: Some(name.clone()), ..all() }, &[2, 3]),
        (BottleFilter { status: Some(BottleStatus::Removed), ..all() }, &[5]),
        (BottleFilter { status: Some(BottleStatus::Missing), ..all() }, &[]),
        (BottleFilter { wine: Some(Some(wine)), ..all() }, &[4]),
        (BottleFilter { wine: Some(None), is_in_stock: true, ..all() }, &[1, 2, 3]),
        (BottleFilter { stayed: Some((zone, Period::ALWAYS)), ..all() }, &[1, 2]),
        (BottleFilter { has_tag_trouble: true, ..all() }, &[3]),
        (search("reserve"), &[4]),
        (search("3034257BF7194E4000001A7E"), &[2]),
        (search("6783"), &[3]),
        (search("80614141123458"), &[1, 2, 3, 4, 5]),
        (search("3034257BF7194E4000001A8"), &[4, 5]),
        (search("01A7D"), &[1]),
    ] {
        assert_finds(conn, filter, expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_search_by_wine_counts_and_pages_the_bottles_that_the_plain_search_finds() {
    let database = TestDatabase::start().await;
    let db = &database.db;
    let policies = Policies::default();
    let mut random = fastrand::Rng::with_seed(14);
    let epcs: Vec<_> = (0..60).map(|number| Epc::new(&[0xAA, number]).unwrap()).collect();
    let mut choices = vec![None];
    for name in ["Cuvée rouge", "Cuvée rosé", "Cuvée rouge noir", "Rouge", "Tinto"] {
        let facts = WineFacts::named(name.parse().unwrap());
        choices.push(Some(wines::create(db, &facts, &policies, "test").await.unwrap().id));
    }
    // Most bottles are of the first three, so that a search for them is counted by the rest.
    choices.extend_from_within(1..4);
    for id in super::bottles_of(db, &epcs).await {
        let wine = *random.choice(&choices).unwrap();
        wines::set_for_bottle(db, id, wine, &Default::default(), "test").await.unwrap();
    }
    let codes: Vec<BottleRef> = epcs.into_iter().map(BottleRef::from).collect();
    let hall: Name = "hall".parse().unwrap();
    custody::move_to(db, &codes[..30], &hall, "test").await.unwrap();
    custody::remove(db, &codes[25..35], "broken", "test").await.unwrap();

    let conn = &mut *db.acquire().await.unwrap();
    let search = |q: &str| BottleFilter { q: Some(q.into()), ..BottleFilter::default() };
    for q in ["cuvee", "ROUGE", "rouge cuvée", "tinto", "o", "nothing"] {
        for filter in [
            search(q),
            BottleFilter { is_in_stock: true, ..search(q) },
            BottleFilter { zone: Some(hall.clone()), ..search(q) },
            BottleFilter { status: Some(BottleStatus::Removed), ..search(q) },
        ] {
            let mut expected = bottles::ids(conn, &filter).await.unwrap();
            let by_wine = WineSearch::of(conn, &filter).await.unwrap().unwrap();
            assert_eq!(by_wine.count(conn).await.unwrap(), expected.len() as i64, "{filter:?}");
            for from_end in [false, true] {
                let part = Vec::from_iter(expected.iter().copied().skip(2).take(7));
                assert_eq!(
                    by_wine.slice(conn, (2, 7), from_end).await.unwrap(),
                    part,
                    "{filter:?}"
                );
                expected.reverse();
            }
        }
    }
    for may_match_a_code in ["AA01", "1993", "faced"] {
        assert!(WineSearch::of(conn, &search(may_match_a_code)).await.unwrap().is_none());
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn filters_and_counts_distrust_the_same_cached_verdicts_as_the_rule_does() {
    let database = TestDatabase::start().await;
    let ids = super::bottles_of(&database.db, &epcs()).await;
    let codes: Vec<BottleRef> = epcs().into_iter().map(BottleRef::from).collect();
    let name: Name = "hall".parse().unwrap();
    custody::move_to(&database.db, &codes, &name, "test").await.unwrap();
    // In one transaction, the database's clock stands still.
    let mut tx = database.db.begin().await.unwrap();
    let listed = cache_verdicts(&mut tx).await;
    let bottles = bottles::get_all(&mut tx, &ids).await.unwrap();
    assert_eq!(Vec::from_iter(bottles.iter().map(|bottle| bottle.verdict)), listed);

    let zone = zones::find(&mut tx, &name).await.unwrap().id;
    for (verdict, count) in Visitors::of(&mut tx, zone, Period::ALWAYS).await.unwrap().verdicts {
        let with_verdict = (1..).zip(listed).filter(|(_, own)| *own == verdict);
        let expected: Vec<_> = with_verdict.map(|(id, _)| id).collect();
        assert_eq!(count, expected.len() as i64, "{verdict:?}");
        let filter = BottleFilter { verdict: Some(verdict), ..BottleFilter::default() };
        assert_finds(&mut tx, filter, &expected).await;
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_new_thermometer_does_not_make_zones_read_every_bottles_sensor() {
    let database = TestDatabase::start().await;
    let mut tx = database.db.begin().await.unwrap();
    let zone = zones::find_or_create(&mut tx, &"hall".parse().unwrap()).await.unwrap().id;
    for number in 0..20 {
        zones::thermometer(&mut tx, zone, &format!("old {number}").parse().unwrap()).await.unwrap();
    }
    let stoppers = "INSERT INTO sensors (epc) SELECT int4send(generate_series(1, 20000));
            INSERT INTO series SELECT id, now(), 1300 FROM sensors; ANALYZE";
    sqlx::raw_sql(stoppers).execute(&mut *tx).await.unwrap();
    zones::thermometer(&mut tx, zone, &"new".parse().unwrap()).await.unwrap();

    let rows_read = async |conn: &mut Connection| -> i64 {
        let query = sqlx::query_scalar(
            "SELECT sum(seq_tup_read + idx_tup_fetch)::bigint FROM pg_stat_xact_user_tables
                 WHERE relname IN ('sensors', 'series')",
        );
        query.fetch_one(conn).await.unwrap()
    };
    let before = rows_read(&mut tx).await;
    assert_eq!(zones::list(&mut tx).await.unwrap()[0].celsius, Some(Temperature::CELLAR));
    assert_eq!(sensors::of_zones(&mut tx).await.unwrap().len(), 21);
    let read = rows_read(&mut tx).await - before;
    assert!((21..500).contains(&read), "{read} rows");
}
