//! Finds the column of the wines' names, or asks for it.

use super::Columns;
use crate::formats::Refusal;
use crate::formats::inventory::fields::Rank;
use crate::formats::inventory::fields::StockField::{Epc, Name, Producer};

const NOT_A_LIST: Refusal =
    Refusal::NoTable("the file is not a list of wines: no column holds their names or EPCs");
/// `Wine name`, `Wine` and `Name`. If a list has two of them, either may hold something else.
const PLAINEST_NAMES: Rank = Rank::Whole(2);

impl Columns {
    pub(super) fn find_name(&mut self) -> Result<(), Refusal> {
        if let Some(column) = self.clear_name() {
            self.assign(Name, column);
        }
        let is_named_by_producer = self.mapping.stated(Name).is_some() && self.has(Producer);
        let has_only_epcs = self.has(Epc) && self.candidates(Name).is_empty();
        if self.has(Name) || is_named_by_producer || has_only_epcs {
            return Ok(());
        }
        let is_text = |it: &usize| self.values[*it].are_words() && !self.meanings[*it].is_unrelated;
        let mut texts = Vec::from_iter(self.free_for(Name).filter(is_text));
        texts.extend(self.of(Producer));
        texts.sort_by_key(|column| std::cmp::Reverse(self.values[*column].distinct));
        let none = self.has(Epc).then_some("None: the list has only bottles");
        let question = self.mapping.ask(Name, "no column is clearly the wine's name", &texts, none);
        Err(match texts.is_empty() || self.mapping.all().len() < 2 {
            true => NOT_A_LIST,
            false if self.knows_headings() => Refusal::Ambiguous(question),
            false => Refusal::Unrecognised(question),
        })
    }

    /// The column of the wines' names, if no other has as good a claim.
    fn clear_name(&self) -> Option<usize> {
        let variety =
            |it: usize| self.values[it].distinct * usize::from(self.values[it].are_words());
        let mut named = self.candidates(Name);
        // A column such as `Product` may say only "Wine" in every row.
        let is_of_bottles = self.identifies_rows();
        let unknown =
            self.free_for(Name).filter(|it| !is_of_bottles && !self.meanings[*it].is_known());
        let most = named.iter().map(|(_, column)| *column).chain(unknown).map(variety).max()?;
        named.retain(|(_, column)| variety(*column) * 3 >= most);
        match named[..] {
            [(_, column), ..] if self.values[column].say_only_wine() && !is_of_bottles => None,
            [_, (rank, rival), ..] if rank <= PLAINEST_NAMES && variety(rival) > 0 => None,
            [(Rank::Whole(_), column), ..] => Some(column),
            [(Rank::Word, column)] if self.knows_headings() => Some(column),
            _ => None,
        }
    }

    /// Whether the table has enough of our fields to be a stock list.
    fn knows_headings(&self) -> bool {
        self.meanings.iter().filter(|meaning| meaning.field.is_some()).count() > 1
    }
}
