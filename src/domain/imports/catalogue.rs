//! Matches the wines of a list with those that we have, in memory.

use std::collections::{BTreeMap, HashMap};

use crate::domain::tag::Gtin;
use crate::domain::units::WineId;
use crate::domain::wine::{WineFacts, WineKey};

#[derive(Default)]
pub struct Catalogue {
    pub wines: Vec<CatalogueEntry>,
    by_key: HashMap<WineKey, Vec<usize>>,
    by_gtin: HashMap<Gtin, usize>,
    /// How many rows gave a GTIN that another vintage has.
    pub shared_gtins: usize,
}

pub struct CatalogueEntry {
    /// `None` for a wine that is not stored yet.
    pub was: Option<(WineId, WineFacts)>,
    pub facts: WineFacts,
}

impl CatalogueEntry {
    pub fn is_changed(&self) -> bool {
        self.was.as_ref().is_none_or(|(_, was)| *was != self.facts)
    }
}

impl Catalogue {
    pub fn new(stored: BTreeMap<WineId, WineFacts>) -> Self {
        let mut catalogue = Self::default();
        for (id, facts) in stored {
            catalogue.push(CatalogueEntry { was: Some((id, facts.clone())), facts });
        }
        catalogue
    }

    /// The place in `wines` of the wine described, which is added or filled in as need be.
    pub fn include(&mut self, facts: &WineFacts) -> usize {
        let mut facts = facts.clone();
        let holder = facts.gtin.and_then(|gtin| self.by_gtin.get(&gtin)).copied();
        // Many producers keep one GTIN from year to year. It stays with the vintage that has it.
        let is_same_year = |index: &usize| {
            facts.vintage.is_none_or(|year| self.wines[*index].facts.vintage == Some(year))
        };
        let by_gtin = holder.filter(is_same_year);
        if holder != by_gtin {
            self.shared_gtins += 1;
            facts.gtin = None;
        }
        let by_name = || {
            let mut namesakes = self.by_key.get(&facts.key())?.iter().copied();
            namesakes.find(|index| self.wines[*index].facts.agrees_with(&facts))
        };
        let Some(index) = by_gtin.or_else(by_name) else {
            return self.push(CatalogueEntry { was: None, facts });
        };
        self.wines[index].facts.fill_from(&facts);
        self.by_gtin.extend(self.wines[index].facts.gtin.map(|gtin| (gtin, index)));
        index
    }

    fn push(&mut self, entry: CatalogueEntry) -> usize {
        let index = self.wines.len();
        self.by_key.entry(entry.facts.key()).or_default().push(index);
        self.by_gtin.extend(entry.facts.gtin.map(|gtin| (gtin, index)));
        self.wines.push(entry);
        index
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gtin_finds_its_wine_under_any_name_but_not_in_another_vintage() {
        let wine = |name: &str, vintage| WineFacts {
            vintage,
            gtin: "0614141000012".parse().ok(),
            ..WineFacts::named(name.parse().unwrap())
        };
        let mut catalogue = Catalogue::new([(WineId(1), wine("Reserva", Some(2016)))].into());
        let rows =
            [wine("RSV", Some(2016)), wine("Reserva", Some(2017)), wine("Reserva", Some(2017))];
        assert_eq!(rows.map(|row| catalogue.include(&row)), [0, 1, 1]);
        assert!(!catalogue.wines[0].is_changed());
        assert_eq!((catalogue.wines[1].facts.gtin, catalogue.shared_gtins), (None, 2));
    }
}
