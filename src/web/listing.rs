//! One numbered page of the bottles that pass a filter, for `parts/bottle_table.html`.

use std::num::NonZeroUsize;
use std::ops::Range;

use serde::Deserialize;

use crate::domain::units::BottleId;
use crate::store::bottles::{self, Bottle, BottleFilter};
use crate::store::wine_search::WineSearch;
use crate::store::{Connection, Result, counts};

const ROWS_PER_PAGE: usize = 50;
/// A shorter list is read whole, which makes its count exact. For a longer one only the wanted page
/// is read, counting from whichever end of the list is nearer.
const MIN_LONG_LIST_BOTTLES: i64 = 2_000;
/// A search among fewer bottles is quick enough to read whole, even if it finds them all.
const MIN_WIDE_SEARCH_CANDIDATES: i64 = 100_000;

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct PageNumber {
    page: Option<NonZeroUsize>,
}

impl PageNumber {
    fn index(self) -> usize {
        self.page.map_or(0, |page| page.get() - 1)
    }
}

pub struct BottleListing {
    pub bottles: Vec<Bottle>,
    pub total: usize,
    /// Counted from 1.
    pub page: usize,
    pub pages: usize,
}

impl BottleListing {
    /// Loads the wanted page. A page past the end gives the last page, since the list may shrink
    /// while somebody is reading it.
    pub async fn load(
        conn: &mut Connection,
        filter: &BottleFilter,
        wanted: PageNumber,
    ) -> Result<Self> {
        if let Some(listing) = Self::load_wide_search(conn, filter, wanted).await? {
            return Ok(listing);
        }
        let (listing, shown) = match counts::quick_count(conn, filter).await? {
            Some(total @ MIN_LONG_LIST_BOTTLES..) => {
                let (listing, rows) = Self::without_bottles(total as usize, wanted);
                let (part, from_end) = listing.nearer_end(rows);
                (listing, bottles::slice(conn, filter, part, from_end).await?)
            }
            _ => {
                let (total, shown) =
                    bottles::count_and_page(conn, filter, (wanted.index(), ROWS_PER_PAGE)).await?;
                (Self::without_bottles(total, wanted).0, shown)
            }
        };
        Ok(Self { bottles: bottles::get_all(conn, &shown).await?, ..listing })
    }

    /// Like [`Self::load`], for a list whose bottles are known already, oldest first.
    pub async fn of(conn: &mut Connection, all: &[BottleId], wanted: PageNumber) -> Result<Self> {
        let (listing, rows) = Self::without_bottles(all.len(), wanted);
        Ok(Self { bottles: bottles::get_all(conn, &all[rows]).await?, ..listing })
    }

    /// `None` unless the filter is a search that finds so many bottles that testing each candidate,
    /// as far as the wanted page, should read fewer than it finds.
    async fn load_wide_search(
        conn: &mut Connection,
        filter: &BottleFilter,
        wanted: PageNumber,
    ) -> Result<Option<Self>> {
        let search = WineSearch::of(conn, filter).await?;
        let Some(search) = search.filter(|it| it.candidates >= MIN_WIDE_SEARCH_CANDIDATES) else {
            return Ok(None);
        };
        let total = search.count(conn).await?;
        let (listing, rows) = Self::without_bottles(total as usize, wanted);
        let ((skipped, rows), from_end) = listing.nearer_end(rows);
        if total == 0 || (skipped + rows) as i64 * search.candidates / total > total {
            return Ok(None);
        }
        let shown = search.slice(conn, (skipped, rows), from_end).await?;
        Ok(Some(Self { bottles: bottles::get_all(conn, &shown).await?, ..listing }))
    }

    /// How many bottles to skip and to read in order to get `rows`, and whether to start at the end.
    fn nearer_end(&self, rows: Range<usize>) -> ((usize, usize), bool) {
        let before = rows.start;
        let after = self.total - rows.end;
        ((before.min(after), rows.len()), after < before)
    }

    /// A page with no bottles loaded yet, and the positions in the list of those that belong on it.
    fn without_bottles(total: usize, wanted: PageNumber) -> (Self, Range<usize>) {
        let pages = total.div_ceil(ROWS_PER_PAGE).max(1);
        let page = wanted.index().min(pages - 1) + 1;
        (
            Self { bottles: Vec::new(), total, page, pages },
            (page - 1) * ROWS_PER_PAGE..total.min(page * ROWS_PER_PAGE),
        )
    }
}
