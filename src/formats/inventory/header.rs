//! Finds the header of a stock list, and what each column holds.

use crate::formats::Refusal;
use crate::formats::table::{Row, Table};
use crate::formats::words::squash;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Field {
    Name,
    Producer,
    Vintage,
    Style,
    Size,
    Gtin,
    /// A GTIN in a shop's list, but a number for each bottle in CellarTracker's.
    Barcode,
    Policy,
    Epc,
    Quantity,
    Location,
    State,
    Consumed,
    CellarTrackerId,
}

/// Squashed headings. Of two columns for one field, the one named earlier here is used.
const HEADINGS: [(Field, &str); 14] = [
    (
        Field::Name,
        "winename wine name cuvee productname product vin nomduvin nom wein weinname vino nombre \
         vinho nome wijn naam bezeichnung label item description designation",
    ),
    (
        Field::Producer,
        "producer winery domaine chateau estate maker brand producteur erzeuger weingut \
         produzent bodega productor produtor produttore cantina producent",
    ),
    (
        Field::Vintage,
        "vintage year millesime annee jahrgang anada cosecha colheita ano annata jaar",
    ),
    (Field::Style, "style winetype type colour color couleur farbe typ tipo category"),
    (
        Field::Size,
        "sizeml sizecl sizel size bottlesize volumeml volumecl volumel volume format contenance \
         grosse flaschengrosse formato",
    ),
    (Field::Gtin, "gtin gtin14 gtin13 ean ean13 eancode"),
    (Field::Barcode, "upc barcode"),
    (Field::Policy, "policy"),
    (Field::Epc, "epc epchex epccode tagepc rfid rfidtag tagid stopper"),
    (
        Field::Quantity,
        "quantity qty usercellarcount count bottles numberofbottles instock stock onhand \
         quantite bouteilles anzahl menge bestand flaschen cantidad botellas quantidade garrafas \
         quantita bottiglie aantal",
    ),
    (Field::Location, "zone location emplacement lagerort ubicacion localizacao"),
    (Field::State, "bottlestate status"),
    (Field::Consumed, "consumptiondate consumed"),
    (Field::CellarTrackerId, "iwine"),
];

/// How far down the header may be.
const PROBED_ROWS: usize = 50;

pub struct Header<'a> {
    pub row: Row<'a>,
    /// Its place among the table's rows.
    pub index: usize,
    columns: Vec<(Field, usize)>,
}

impl<'a> Header<'a> {
    /// The row that names the most fields, a wine's name or an EPC among them.
    pub fn find(table: &'a Table) -> Result<Self, Refusal> {
        (table.rows_from(0).take(PROBED_ROWS).enumerate())
            .map(|(index, row)| Self::new(index, row))
            .filter(|header| header.has(Field::Name) || header.has(Field::Epc))
            .min_by_key(|header| std::cmp::Reverse(header.columns.len()))
            .ok_or(Refusal::NoTable(
                "the file is not a list of wines: no column is headed Wine, Name or EPC",
            ))
    }

    fn new(index: usize, row: Row<'a>) -> Self {
        let headings: Vec<_> = row.cells().map(squash).collect();
        let columns = HEADINGS.iter().filter_map(|(field, names)| {
            let mut names = names.split(' ');
            Some((*field, names.find_map(|name| headings.iter().position(|cell| cell == name))?))
        });
        Self { row, index, columns: columns.collect() }
    }

    pub fn has(&self, field: Field) -> bool {
        self.columns.iter().any(|(known, _)| *known == field)
    }

    /// `None` if there is no such column, or the cell is empty.
    pub fn cell<'r>(&self, row: Row<'r>, field: Field) -> Option<&'r str> {
        let (_, column) = self.columns.iter().find(|(known, _)| *known == field)?;
        Some(row.cell(*column)).filter(|cell| !cell.is_empty())
    }
}
