//! Decides which column of a stock list is which field: by what the user has said, and then by each
//! column's heading and values together. Where that leaves a doubt that matters, it asks.

use super::fields::StockField::{self, *};
use super::fields::{Meaning, Rank};
use super::values::Values;
use crate::formats::cell_text::{is_listed_in, letters_and_digits, words};
use crate::formats::mapping::{Field, Mapping};
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

const NOT_A_LIST: Refusal =
    Refusal::NoTable("the file is not a list of wines: no column holds their names or EPCs");
/// `Wine name`, `Wine` and `Name`. If a list has two of them, either may hold something else.
const PLAINEST_NAMES: Rank = Rank::Whole(2);
/// Headings under which 1 means yes, and not one bottle.
const FLAG_HEADINGS: &str =
    "instock available stock enstock auflager lieferbar disponible disponibile";
const CASE_WORDS: &str = "case cases carton cartons caisse caisses kiste kisten karton kartons caja cajas \
    caixa caixas cassa casse cartoni doos dozen box boxes pack packs";

pub struct Columns {
    pub mapping: Mapping<StockField>,
    pub meanings: Vec<Meaning>,
    pub values: Vec<Values>,
    fields: Vec<(StockField, usize)>,
}

impl Columns {
    /// `rows` are some of the list's rows of data.
    pub fn find(
        mapping: Mapping<StockField>,
        rows: &[TableRow<'_>],
        notes: &mut Notes,
    ) -> Result<Self, Refusal> {
        let stated = StockField::NAMES.iter().flat_map(|(field, _)| {
            mapping.stated(*field).into_iter().flatten().map(|column| (*field, column))
        });
        let mut columns = Self {
            meanings: mapping.all().map(|column| Meaning::of(mapping.heading(column))).collect(),
            values: mapping.all().map(|column| Values::of(rows, column)).collect(),
            fields: stated.collect(),
            mapping,
        };
        columns.check_cellartracker_table()?;
        for field in [
            Epc, Gtin, Barcode, Producer, Style, Policy, Location, State, Consumed, Delivered,
            Vintage, Size,
        ] {
            if let Some(&(_, column)) = columns.candidates(field).first() {
                columns.assign(field, column);
            }
        }
        columns.find_by_values(Vintage, Values::are_years, notes)?;
        columns.find_by_values(Size, Values::are_sizes, notes)?;
        columns.find_name()?;
        columns.find_quantity(rows)?;
        if !columns.has(Quantity) && !columns.has(Epc) {
            notes.assume("No column gives a quantity, so each row is one bottle.");
        }
        Ok(columns)
    }

    pub fn has(&self, field: StockField) -> bool {
        self.of(field).next().is_some()
    }

    pub fn of(&self, field: StockField) -> impl Iterator<Item = usize> {
        self.fields.iter().filter(move |(known, _)| *known == field).map(|(_, column)| *column)
    }

    pub fn field_of(&self, column: usize) -> Option<StockField> {
        self.fields.iter().find(|(_, known)| *known == column).map(|(field, _)| *field)
    }

    pub fn assign(&mut self, field: StockField, column: usize) {
        self.fields.push((field, column));
    }

    pub fn report(self, notes: &mut Notes) {
        let fields = Vec::from_iter(self.mapping.all().map(|column| self.field_of(column)));
        self.mapping.report(|column| fields[column], None, notes);
    }

    /// The columns that `field` may still get. There are none if it has one, or the user has spoken of it.
    fn free_for(&self, field: StockField) -> impl Iterator<Item = usize> {
        let is_wanted = self.mapping.stated(field).is_none() && !self.has(field);
        let is_free = move |it: &usize| {
            is_wanted && self.mapping.is_open(*it) && self.field_of(*it).is_none()
        };
        self.mapping.all().filter(is_free)
    }

    /// The columns whose headings name `field` and whose values agree, the surest first.
    fn candidates(&self, field: StockField) -> Vec<(Rank, usize)> {
        let ranked = self.free_for(field).filter_map(|column| {
            let (_, rank) = self.meanings[column].field.filter(|(named, _)| *named == field)?;
            self.fits(field, rank, column).then_some((rank, column))
        });
        let mut ranked = Vec::from_iter(ranked);
        ranked.sort_by_key(|(rank, column)| (self.values[*column].filled == 0, *rank, *column));
        ranked
    }

    fn fits(&self, field: StockField, rank: Rank, column: usize) -> bool {
        let values = &self.values[column];
        let is_whole = rank != Rank::Word;
        match field {
            _ if values.filled == 0 => is_whole,
            Quantity => {
                values.could_be_counts() && !self.is_flag(column) && !self.counts_cases(column)
            }
            Vintage => values.could_be_vintages() || is_whole && values.filled < 3,
            Size => values.could_be_sizes() || is_whole && !values.are_numbers(),
            Name | Producer => values.are_words() || is_whole && !values.are_numbers(),
            // CellarTracker's is a number of its own for each bottle.
            Barcode => !self.has_heading("iwine"),
            _ => true,
        }
    }

    fn is_flag(&self, column: usize) -> bool {
        let heading = self.mapping.heading(column);
        let is_yes_or_no =
            heading.ends_with('?') || is_listed_in(FLAG_HEADINGS, &letters_and_digits(heading));
        is_yes_or_no && self.values[column].are_zeros_and_ones()
    }

    fn counts_cases(&self, column: usize) -> bool {
        words(self.mapping.heading(column)).iter().any(|word| is_listed_in(CASE_WORDS, word))
    }

    /// Whether rows have an EPC, or CellarTracker's number of their wine. Many may then be of one wine.
    pub fn identifies_rows(&self) -> bool {
        self.has(Epc) || self.has_heading("iwine")
    }

    fn has_heading(&self, plain: &str) -> bool {
        self.mapping.all().any(|column| letters_and_digits(self.mapping.heading(column)) == plain)
    }

    /// Its table of drinking windows counts a magnum as two bottles.
    fn check_cellartracker_table(&self) -> Result<(), Refusal> {
        if ["iwine", "available", "linear"].iter().all(|heading| self.has_heading(heading)) {
            let advice = "export its List or Inventory table instead";
            return Err(Refusal::File(format!(
                "the file is CellarTracker's Availability table; {advice}"
            )));
        }
        Ok(())
    }

    /// Gives `field` a column whose heading we do not know, if its values leave no doubt.
    fn find_by_values(
        &mut self,
        field: StockField,
        test: fn(&Values) -> bool,
        notes: &mut Notes,
    ) -> Result<(), Refusal> {
        let is_unknown =
            |it: &usize| self.meanings[*it].field.is_none() && !self.meanings[*it].is_unrelated;
        let found = Vec::from_iter(
            self.free_for(field).filter(is_unknown).filter(|it| test(&self.values[*it])),
        );
        match found[..] {
            [] => {}
            [column] => {
                let title = self.mapping.title(column);
                notes
                    .assume(format!("The {} is in {title}, to judge by its values.", field.name()));
                self.assign(field, column);
            }
            _ => {
                let doubt = format!("several columns could hold the {}", field.name());
                return Err(Refusal::Ambiguous(self.mapping.ask(
                    field,
                    &doubt,
                    &found,
                    Some("None of them"),
                )));
            }
        }
        Ok(())
    }

    fn find_name(&mut self) -> Result<(), Refusal> {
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
        let is_constant = |it: usize| self.values[it].distinct == 1 && self.values[it].filled > 2;
        match named[..] {
            [(rank, column), ..]
                if rank > PLAINEST_NAMES && is_constant(column) && !is_of_bottles =>
            {
                None
            }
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

    fn find_quantity(&mut self, rows: &[TableRow<'_>]) -> Result<(), Refusal> {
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
}
