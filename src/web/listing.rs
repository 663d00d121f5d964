//! One numbered page of the bottles that pass a filter, for `parts/bottle_table.html`.

use std::num::NonZeroUsize;

use serde::Deserialize;

use crate::store::bottles::{self, Bottle, Filter};
use crate::store::{Connection, Result, census};

const ROWS: usize = 50;
/// A shorter list is read whole, which makes its count exact. A longer one is read from its nearer end.
const LONG_LIST: i64 = 2_000;

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct PageNumber {
    page: Option<NonZeroUsize>,
}

pub struct Listing {
    pub bottles: Vec<Bottle>,
    pub total: usize,
    /// Counted from 1.
    pub page: usize,
    pub pages: usize,
}

impl Listing {
    /// A page past the end gives the last, since the list may shrink while it is being read.
    pub async fn load(conn: &mut Connection, filter: &Filter, wanted: PageNumber) -> Result<Self> {
        let (total, all) = match census::count(conn, filter).await? {
            Some(total) if total > LONG_LIST => (total as usize, None),
            _ => bottles::ids(conn, filter).await.map(|all| (all.len(), Some(all)))?,
        };
        let pages = total.div_ceil(ROWS).max(1);
        let page = wanted.page.map_or(1, NonZeroUsize::get).min(pages);
        let (before, end) = ((page - 1) * ROWS, total.min(page * ROWS));
        let shown = match all {
            Some(all) => all[before..end].to_vec(),
            None => {
                let (after, rows) = (total - end, end - before);
                bottles::slice(conn, filter, (before.min(after), rows), after < before).await?
            }
        };
        Ok(Self { bottles: bottles::get_all(conn, &shown).await?, total, page, pages })
    }
}
