//! Decides which column of a stock list is which field: by what the user has said, and then by each
//! column's heading and values together. Where that leaves a doubt that matters, it asks.

mod name;
mod quantity;

use super::cells;
use super::fields::StockField::{self, *};
use super::fields::{Meaning, Rank};
use super::values::Values;
use crate::formats::cell_text::{is_listed_in, letters_and_digits};
use crate::formats::mapping::{Field, Mapping};
use crate::formats::table::TableRow;
use crate::formats::{Notes, Refusal};

/// Headings under which 1 means yes, and not one bottle.
const FLAG_HEADINGS: &str =
    "instock available stock enstock auflager lieferbar disponible disponibile";

pub struct Columns {
    pub mapping: Mapping<StockField>,
    pub meanings: Vec<Meaning>,
    pub values: Vec<Values>,
    pub quantity_counts_cases: bool,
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
            quantity_counts_cases: false,
            fields: stated.collect(),
            mapping,
        };
        columns.check_cellartracker_table()?;
        for field in [
            Epc, Gtin, Barcode, Producer, Style, Policy, Location, State, Consumed, Delivered,
            Vintage, Size, Pack,
        ] {
            if let Some(&(_, column)) = columns.candidates(field).first() {
                columns.assign(field, column);
            }
        }
        columns.find_by_values(Vintage, Values::are_years, notes)?;
        columns.find_by_values(Size, Values::are_sizes, notes)?;
        columns.find_name()?;
        columns.find_quantity(rows)?;
        columns.check_for_further_stock()?;
        let counts_cases = columns.of(Quantity).any(|column| columns.counts_cases(column));
        columns.quantity_counts_cases = counts_cases;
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
            Size if self.counts_cases(column) && values.are_numbers() => false,
            Pack => values.has_packs(),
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
        cells::speaks_of_cases(self.mapping.heading(column))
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
        let is_unknown = |it: &usize| {
            let Meaning { field, describes_wine, is_unrelated } = self.meanings[*it];
            field.is_none() && (describes_wine || !is_unrelated)
        };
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
}
