//! Works out how many bottles a row of a stock list adds to the stock.

use super::RowReader;
use crate::formats::Refusal;
use crate::formats::cell_text::{fold_text, is_listed_in, letters_and_digits, words};
use crate::formats::inventory::fields::StockField::*;
use crate::formats::inventory::{QuantityUnit, cells};
use crate::formats::outcome::Question;
use crate::formats::table::TableRow;

const BOTTLE_WORDS: &str = "bottles bouteilles flaschen botellas garrafas bottiglie flessen";
const NO_WORDS: &str = "0 no n false - nein non";

impl<'a> RowReader<'a> {
    /// From the column of packs, or from a heading such as `Cases of 6`.
    pub(super) fn bottles_per_pack(&mut self, row: TableRow<'a>) -> u32 {
        let Some(cell) = self.cell(row, Pack).filter(|_| self.cell(row, Epc).is_none()) else {
            let heading =
                Some(self.heading(Quantity)).filter(|_| self.columns.quantity_counts_cases);
            return heading.and_then(cells::pack).unwrap_or(1);
        };
        cells::pack(cell).unwrap_or_else(|| {
            if self.quantity_unit != Some(QuantityUnit::Bottles) {
                let cause =
                    "does not say how many bottles it holds; add that, or ignore the column";
                self.faults.add(row.line, self.describe(row, Pack, cause));
            }
            1
        })
    }

    /// `None` if the list has no column of whole cases beside its quantity.
    pub(super) fn bottles_in_cases(&mut self, row: TableRow<'a>, per_pack: u32) -> Option<u32> {
        self.columns.of(Cases).next()?;
        let cases = self.cell(row, Cases).map_or(Ok(0), cells::quantity).and_then(|cases| {
            let is_known = cases == 0 || per_pack > 1;
            is_known.then_some(cases).ok_or("counts cases of no stated size".into())
        });
        let cases =
            cases.map_err(|cause| self.faults.add(row.line, self.describe(row, Cases, &cause)));
        Some(cases.unwrap_or(0).saturating_mul(per_pack))
    }

    /// The inner error says why the row adds no bottle.
    pub(super) fn quantity(
        &mut self,
        row: TableRow<'a>,
        per_pack: u32,
        is_tagged: bool,
    ) -> Result<Result<u32, String>, Refusal> {
        let count = match self.cell(row, Quantity) {
            None if is_tagged => return Ok(Ok(1)),
            None if self.columns.has(Quantity) => return Ok(Err("no quantity".into())),
            None => 1,
            Some(cell) => {
                self.counted_rows += 1;
                match cells::quantity(cell) {
                    Ok(count) => count,
                    Err(cause) => {
                        let cause = self.describe(row, Quantity, &cause);
                        if cells::may_be_thousands(cell) {
                            self.faults.add(row.line, &cause);
                        } else if cell.contains(|c: char| c.is_ascii_digit()) {
                            self.odd_quantities.add(row.line, &cause);
                        }
                        return Ok(Err(cause));
                    }
                }
            }
        };
        Ok(Ok(match self.quantity_unit {
            Some(QuantityUnit::Packs) => count.saturating_mul(per_pack),
            None if per_pack > 1 && count > 0 && !self.counts_bottles() => {
                return Err(ask_about_packs(row, count, per_pack));
            }
            _ => count,
        }))
    }

    fn counts_bottles(&self) -> bool {
        words(self.heading(Quantity)).iter().any(|word| is_listed_in(BOTTLE_WORDS, word))
    }

    pub(super) fn not_in_stock_reason(&self, row: TableRow<'a>) -> Option<&'static str> {
        let is_no = |cell| is_listed_in(NO_WORDS, &fold_text(cell));
        let is_pending =
            self.cell(row, Location).is_some_and(|at| letters_and_digits(at) == "pending")
                || self.cell(row, Delivered).is_some_and(is_no);
        // If there is a quantity column, `Consumed` counts bottles that are not in that quantity.
        let is_consumed =
            !self.columns.has(Quantity) && self.cell(row, Consumed).is_some_and(|it| !is_no(it));
        (self.cell(row, State).and_then(cells::not_in_stock_reason))
            .or(is_pending.then_some("pending"))
            .or(is_consumed.then_some("consumed"))
    }
}

fn ask_about_packs(row: TableRow<'_>, count: u32, per_pack: u32) -> Refusal {
    let doubt =
        format!("line {} has packs of {per_pack} bottles, and a quantity of {count}", row.line);
    let in_packs = u64::from(count) * u64::from(per_pack);
    let choices = [
        ("packs".to_owned(), format!("It counts packs: {in_packs} bottles")),
        ("bottles".to_owned(), format!("It counts bottles: {count}")),
    ];
    Refusal::Ambiguous(Question::new("quantity_unit", doubt, choices))
}
