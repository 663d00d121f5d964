//! Finds the header of a stock list, and what each column holds.

use crate::formats::Refusal;
use crate::formats::cell_text::letters_and_digits;
use crate::formats::table::{Table, TableRow};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StockField {
    Name,
    Producer,
    Vintage,
    Style,
    Size,
    Gtin,
    /// A GTIN in a shop's list, but in CellarTracker's a number that identifies one bottle.
    Barcode,
    Policy,
    Epc,
    Quantity,
    Location,
    State,
    Consumed,
    CellarTrackerId,
}

/// The headings that name each field, as [`letters_and_digits`] gives them. If a file has two
/// columns for one field, the one whose heading comes first here is used.
const HEADINGS: [(StockField, &str); 14] = [
    (
        StockField::Name,
        "winename wine name cuvee productname product vin nomduvin nom wein weinname vino nombre \
         vinho nome wijn naam bezeichnung label item description designation",
    ),
    (
        StockField::Producer,
        "producer winery domaine chateau estate maker brand producteur erzeuger weingut \
         produzent bodega productor produtor produttore cantina producent",
    ),
    (
        StockField::Vintage,
        "vintage year millesime annee jahrgang anada cosecha colheita ano annata jaar",
    ),
    (StockField::Style, "style winetype type colour color couleur farbe typ tipo category"),
    (
        StockField::Size,
        "sizeml sizecl sizel size bottlesize volumeml volumecl volumel volume format contenance \
         grosse flaschengrosse formato",
    ),
    (StockField::Gtin, "gtin gtin14 gtin13 ean ean13 eancode"),
    (StockField::Barcode, "upc barcode"),
    (StockField::Policy, "policy"),
    (StockField::Epc, "epc epchex epccode tagepc rfid rfidtag tagid stopper"),
    (
        StockField::Quantity,
        "quantity qty usercellarcount count bottles numberofbottles instock stock onhand \
         quantite bouteilles anzahl menge bestand flaschen cantidad botellas quantidade garrafas \
         quantita bottiglie aantal",
    ),
    (StockField::Location, "zone location emplacement lagerort ubicacion localizacao"),
    (StockField::State, "bottlestate status"),
    (StockField::Consumed, "consumptiondate consumed"),
    (StockField::CellarTrackerId, "iwine"),
];

/// The header must be within this many rows of the top.
const MAX_PROBED_ROWS: usize = 50;

pub struct Header<'a> {
    pub row: TableRow<'a>,
    /// The header's index among the table's rows.
    pub index: usize,
    columns: Vec<(StockField, usize)>,
}

impl<'a> Header<'a> {
    /// Finds the row that names the most fields. A wine's name or an EPC must be among them.
    pub fn find(table: &'a Table) -> Result<Self, Refusal> {
        (table.rows_from(0).take(MAX_PROBED_ROWS).enumerate())
            .map(|(index, row)| Self::new(index, row))
            .filter(|header| header.has(StockField::Name) || header.has(StockField::Epc))
            .min_by_key(|header| std::cmp::Reverse(header.columns.len()))
            .ok_or(Refusal::NoTable(
                "the file is not a list of wines: no column is headed Wine, Name or EPC",
            ))
    }

    fn new(index: usize, row: TableRow<'a>) -> Self {
        let headings: Vec<_> = row.cells().map(letters_and_digits).collect();
        let columns = HEADINGS.iter().filter_map(|(field, names)| {
            let mut names = names.split(' ');
            Some((*field, names.find_map(|name| headings.iter().position(|cell| cell == name))?))
        });
        Self { row, index, columns: columns.collect() }
    }

    pub fn has(&self, field: StockField) -> bool {
        self.columns.iter().any(|(known, _)| *known == field)
    }

    /// `None` if there is no such column, or the cell is empty.
    pub fn cell<'r>(&self, row: TableRow<'r>, field: StockField) -> Option<&'r str> {
        let (_, column) = self.columns.iter().find(|(known, _)| *known == field)?;
        Some(row.cell(*column)).filter(|cell| !cell.is_empty())
    }
}
