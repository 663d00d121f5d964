//! One numbered page of the bottles that pass a filter, for `parts/bottle_table.html`.

use std::num::NonZeroUsize;

use serde::Deserialize;

use crate::store::bottles::{self, Bottle, Filter};
use crate::store::{Connection, Result};

const ROWS: usize = 50;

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
        let ids = bottles::ids(conn, filter).await?;
        let pages = ids.len().div_ceil(ROWS).max(1);
        let page = wanted.page.map_or(1, NonZeroUsize::get).min(pages);
        let shown = ids.chunks(ROWS).nth(page - 1).unwrap_or_default();
        Ok(Self { bottles: bottles::get_all(conn, shown).await?, total: ids.len(), page, pages })
    }
}
