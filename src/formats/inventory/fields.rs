//! The fields of a stock list, and what a heading alone says about its column.

use crate::formats::cell_text::{is_listed_in, letters_and_digits, words};
use crate::formats::mapping::Field;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum StockField {
    /// Several such columns are joined.
    Name,
    /// It joins the name only in rows that would otherwise be one wine.
    Detail,
    Producer,
    Vintage,
    Style,
    Size,
    Gtin,
    /// It may hold a GTIN, or a shop's own number.
    Barcode,
    Policy,
    Epc,
    Quantity,
    /// Whole cases, to be added to the quantity.
    Cases,
    /// How many bottles a case holds.
    Pack,
    Location,
    State,
    Consumed,
    Delivered,
}

use StockField::*;

impl Field for StockField {
    const NAMES: &'static [(Self, &'static str)] = &[
        (Name, "name"),
        (Detail, "detail"),
        (Producer, "producer"),
        (Vintage, "vintage"),
        (Style, "style"),
        (Size, "size"),
        (Quantity, "quantity"),
        (Cases, "cases"),
        (Pack, "pack"),
        (Location, "location"),
        (Epc, "epc"),
        (Gtin, "gtin"),
        (Barcode, "barcode"),
        (Policy, "policy"),
        (State, "status"),
        (Consumed, "consumed"),
        (Delivered, "delivered"),
    ];

    fn is_repeatable(self) -> bool {
        matches!(self, Name | Detail)
    }
}

/// The headings that name each field, as [`letters_and_digits`] gives them, the surest first.
const HEADINGS: [(StockField, &str); 15] = [
    (
        Name,
        "winename wine name cuvee productname product vin nomduvin nom wein weinname vino nombre \
         vinho nome wijn naam nazwa navn namn title titre titel titulo itemname produit produkt \
         producto produto prodotto bezeichnung label libelle item artikel article description \
         designation descripcion descricao descrizione",
    ),
    (
        Producer,
        "producer winery domaine chateau estate maker brand vendor producteur erzeuger weingut winzer \
         hersteller produzent bodega productor produtor produttore cantina producent produsent marca marque",
    ),
    (
        Vintage,
        "vintage year millesime annee jahrgang jahr anada cosecha colheita safra ano anno annata jaar \
         jaargang argang rocznik",
    ),
    (Style, "style winetype type colour color couleur farbe typ tipo tipologia kleur category"),
    (
        Size,
        "sizeml sizecl sizel size bottlesize volumeml volumecl volumel volume volumen format contenance \
         grosse flaschengrosse inhalt inhoud formato capacity capacidad",
    ),
    (Gtin, "gtin gtin14 gtin13 ean ean13 eancode"),
    (Barcode, "upc barcode"),
    (Policy, "policy"),
    (Epc, "epc epchex epccode tagepc rfid rfidtag tagid stopper"),
    (
        Quantity,
        "remaining quantity qty usercellarcount count bottles numberofbottles instock stock onhand \
         inventory quantite qte bouteilles anzahl menge bestand flaschen cantidad existencias botellas \
         quantidade qtd estoque garrafas quantita qta giacenza bottiglie aantal voorraad antal antall ilosc",
    ),
    (
        Pack,
        "casesize packsize bottlespercase bottlesperpack percase pack packaging unit unitofmeasure uom \
         conditionnement colisage unite einheit gebinde verpackung unidad unidade confezione",
    ),
    (Location, "zone location emplacement lagerort ubicacion localizacao"),
    (State, "bottlestate status"),
    (Consumed, "consumptiondate consumed"),
    (Delivered, "delivered"),
];

/// The fields that one word of a longer heading can name.
const NAMED_BY_WORD: [StockField; 7] = [Producer, Vintage, Size, Gtin, Barcode, Quantity, Name];

/// Words for what makes one wine another.
const DESCRIBING: &str = "appellation aoc aop doc docg denominazione denominacion cru climat lage \
    einzellage vineyard vigneto region regione regiao subregion anbaugebiet locale grape grapes varietal \
    variety cepage cepages rebsorte traube uva vitigno casta druif designation cuvee option classification \
    pradikat";

/// Words for what is no field of ours, and may differ between bottles of one wine.
const UNRELATED: &str = "price prix preis precio preco prezzo prijs pris cena cost cout costo custo value \
    valuation valeur wert valor valore amount tax vat tva mwst iva currency rate discount margin id iwine sku \
    ref reference code codigo codice handle url link image photo bin rack shelf casier regal fach row date \
    datum fecha data seen verdict note notes comment comments remarks commentaire bemerkung notas rating \
    ratings score points votes abv alcohol alcool alkohol grams weight poids gewicht peso store supplier \
    fournisseur lieferant proveedor fornitore purchase purchased bought achat kauf drink begin end from until \
    window maturity apogee trinkreife min max minimum maximum low reorder sold pending ordered country pays \
    pais paese land body tags seo position categorie category categoria kategorie department";

/// What a heading says about its column.
#[derive(Debug, Clone, Copy, Default)]
pub struct Meaning {
    pub field: Option<(StockField, Rank)>,
    pub describes_wine: bool,
    pub is_unrelated: bool,
}

/// How surely a heading names its field. Less is surer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Rank {
    /// The whole heading is listed, at this place.
    Whole(usize),
    Word,
}

impl Meaning {
    pub fn of(heading: &str) -> Self {
        let words = words(heading);
        let has = |wanted: &str| words.iter().any(|word| word == wanted);
        // A shop's `Option1 Name` says only what its `Option1 Value` is.
        if has("option") && has("name") {
            return Self { is_unrelated: true, ..Self::default() };
        }
        let describes_wine = words.iter().any(|word| is_listed_in(DESCRIBING, word));
        let whole = letters_and_digits(heading);
        let listed = HEADINGS.iter().find_map(|(field, names)| {
            Some((*field, Rank::Whole(names.split(' ').position(|name| name == whole)?)))
        });
        let is_unrelated = listed.is_none() && words.iter().any(|word| has_stem(UNRELATED, word));
        // A word for the name comes last, since `Producer name` and `Wine size` have one too.
        let by_word = || {
            let mut fields = NAMED_BY_WORD.into_iter().filter(|it| *it != Name || !describes_wine);
            fields.find(|field| {
                let names = HEADINGS.iter().find(|(known, _)| known == field).map_or("", |it| it.1);
                words.iter().any(|word| has_stem(names, word))
            })
        };
        let field = listed.or_else(|| Some((by_word().filter(|_| !is_unrelated)?, Rank::Word)));
        Self { field, describes_wine, is_unrelated }
    }

    pub fn is_known(&self) -> bool {
        self.field.is_some() || self.describes_wine || self.is_unrelated
    }
}

/// Whether `word` is listed, or is a compound such as `Lagerbestand` that ends with a listed word.
fn has_stem(list: &str, word: &str) -> bool {
    list.split_whitespace()
        .any(|stem| word == stem || stem.len() > 4 && word.ends_with(stem) && stem != "count")
}
