//! Finds the column that counts the bottles, or asks for it.

use super::Columns;
use crate::formats::Refusal;
use crate::formats::cell_text::{is_listed_in, words};
use crate::formats::inventory::fields::Rank;
use crate::formats::inventory::fields::StockField::{Cases, Pack, Quantity};
use crate::formats::table::TableRow;

const SIZE_WORDS: &str = "half halves demi demis halbe magnum magnums jeroboam jeroboams";

impl Columns {
    pub(super) fn find_quantity(&mut self, rows: &[TableRow<'_>]) -> Result<(), Refusal> {
        let named = self.candidates(Quantity);
        let could_count = |column: &usize| {
            let values = &self.values[*column];
            let meaning = self.meanings[*column];
            let is_other =
                meaning.is_unrelated || meaning.field.is_some_and(|(field, _)| field != Quantity);
            values.could_be_counts()
                && !is_other
                && (meaning.field.is_some() || !values.are_row_numbers())
        };
        let possible = Vec::from_iter(self.free_for(Quantity).filter(could_count));
        let ask = |doubt, columns: &[usize]| {
            let none = Some("None: each row is one bottle");
            Err(Refusal::Ambiguous(self.mapping.ask(Quantity, doubt, columns, none)))
        };
        let Some(&(rank, best)) =
            named.first().filter(|(_, it)| self.values[*it].filled > 0 || possible.is_empty())
        else {
            // With an EPC, or in CellarTracker's list of bottles, each row is one bottle.
            if possible.is_empty() || self.identifies_rows() {
                return Ok(());
            }
            return ask("no column is clearly the number of bottles", &possible);
        };
        // The first heading for a quantity, `Remaining`, comes before any other.
        let is_rival = |(other_rank, other): &&(Rank, usize)| {
            rank != Rank::Whole(0)
                && (rank == Rank::Word) == (*other_rank == Rank::Word)
                && self.values[*other].filled > 0
                && rows.iter().any(|row| row.cell(*other) != row.cell(best))
        };
        let mut rivals = vec![best];
        rivals.extend(named.iter().filter(is_rival).map(|(_, column)| *column));
        if rivals.len() > 1 {
            return ask("several columns could be the number of bottles", &rivals);
        }
        self.assign(Quantity, best);
        Ok(())
    }

    /// Asks about a count of cases or magnums beside the quantity, which may or may not include them.
    pub(super) fn check_for_further_stock(&self) -> Result<(), Refusal> {
        let counts_size = |column| {
            words(self.mapping.heading(column)).iter().any(|it| is_listed_in(SIZE_WORDS, it))
        };
        let counts_stock = |column: &usize| {
            self.values[*column].could_be_counts()
                && !self.meanings[*column].is_unrelated
                && (self.counts_cases(*column) || counts_size(*column))
        };
        let Some(column) = self.free_for(Cases).find(counts_stock).filter(|_| self.has(Quantity))
        else {
            return Ok(());
        };
        let title = self.mapping.title(column);
        let choice = |field, label: String| (self.mapping.with(field, Some(column)), label);
        let as_cases = (self.has(Pack) && self.counts_cases(column))
            .then(|| choice(Some(Cases), "Add its cases to the bottles".into()));
        let others = [
            choice(None, format!("Leave {title} out")),
            choice(Some(Quantity), format!("Count only {title}")),
        ];
        let doubt = format!("{title} may count stock that the number of bottles leaves out");
        Err(Refusal::ask("columns", doubt, as_cases.into_iter().chain(others)))
    }
}
