//! What is known about a wine, what it is called, and when two descriptions are of the same one.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::domain::exposure::Policies;
use crate::domain::tag::Gtin;
use crate::domain::units::{Name, WineId, fold_for_search};

pub const VINTAGES: RangeInclusive<i16> = 1600..=2200;
pub const SIZES_ML: RangeInclusive<i32> = 1..=200_000;
const STANDARD_ML: i32 = 750;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Wine {
    pub id: WineId,
    pub producer: Option<String>,
    pub name: String,
    /// Null for a non-vintage wine.
    pub vintage: Option<i16>,
    pub style: Option<String>,
    pub size_ml: Option<i32>,
    pub gtin: Option<String>,
    /// Null leaves the choice to its style, else to the default.
    pub policy: Option<String>,
}

impl Wine {
    pub fn title(&self) -> String {
        title(self.producer.as_deref(), &self.name, self.vintage)
    }
}

/// What a wine is called wherever one line has to name it: producer, name and vintage. A name that
/// starts with the producer, as CellarTracker's do, does not get the producer a second time.
pub fn title(producer: Option<&str>, name: &str, vintage: Option<i16>) -> String {
    let producer = producer.filter(|by| !fold_for_search(name).starts_with(&fold_for_search(by)));
    let vintage = vintage.map(|year| year.to_string());
    Vec::from_iter([producer, Some(name), vintage.as_deref()].into_iter().flatten()).join(" ")
}

/// A wine as a user or a file describes it.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct WineFacts {
    pub producer: Option<Name>,
    pub name: Name,
    /// Null for a non-vintage wine.
    pub vintage: Option<i16>,
    /// Free text, such as `Sparkling`. A policy can claim a style.
    pub style: Option<Name>,
    pub size_ml: Option<i32>,
    /// Bottles whose EPC holds this number become this wine.
    #[schema(value_type = Option<String>)]
    pub gtin: Option<Gtin>,
    /// The policy that judges it, if not that of its style or the default.
    pub policy: Option<Name>,
}

/// Equal for descriptions that may be of the same wine.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct WineKey(String, Option<i16>, i32);

impl WineFacts {
    #[cfg(test)]
    pub fn named(name: Name) -> Self {
        let (producer, style, policy) = (None, None, None);
        Self { producer, name, vintage: None, style, size_ml: None, gtin: None, policy }
    }

    /// Its [`title`] without the vintage.
    pub fn title(&self) -> String {
        title(self.producer.as_deref(), &self.name, None)
    }

    /// The text in which a search looks.
    pub fn search_words(&self) -> String {
        let vintage = self.vintage.map_or("NV".into(), |year| year.to_string());
        let style = self.style.as_deref().unwrap_or_default();
        fold_for_search(&format!("{} {vintage} {style}", self.title()))
    }

    /// The error is the field at fault and the cause.
    pub fn check(&self, policies: &Policies) -> Result<(), (&'static str, String)> {
        let between = |from: i32, to: i32| format!("must be from {from} to {to}");
        if self.vintage.is_some_and(|year| !VINTAGES.contains(&year)) {
            return Err(("vintage", between((*VINTAGES.start()).into(), (*VINTAGES.end()).into())));
        }
        if self.size_ml.is_some_and(|size| !SIZES_ML.contains(&size)) {
            return Err(("size_ml", between(*SIZES_ML.start(), *SIZES_ML.end())));
        }
        match self.policy.as_deref().filter(|named| policies.names().all(|name| name != *named)) {
            Some(unknown) => {
                let known = Vec::from_iter(policies.names()).join(", ");
                Err(("policy", format!("{unknown:?} is not one of those configured: {known}")))
            }
            None => Ok(()),
        }
    }

    pub fn key(&self) -> WineKey {
        let title = self.title();
        let plain =
            Some(letters_and_digits(&title)).filter(|plain| !plain.is_empty()).unwrap_or(title);
        WineKey(plain, self.vintage, self.size_ml.unwrap_or(STANDARD_ML))
    }

    /// Whether two descriptions with one key agree in whatever both give. A red and a white may
    /// share a name, but one list's `Red` is another's `Red Wine`.
    pub fn agrees_with(&self, other: &Self) -> bool {
        let style = |wine: &Self| {
            wine.style.as_ref().map(|style| letters_and_digits(style).replace("wine", ""))
        };
        match (self.gtin, other.gtin) {
            (Some(ours), Some(theirs)) => ours == theirs,
            _ => style(self).zip(style(other)).is_none_or(|(ours, theirs)| ours == theirs),
        }
    }

    /// Takes from `other` only what is not known yet.
    pub fn fill_from(&mut self, other: &Self) {
        self.producer = self.producer.take().or_else(|| other.producer.clone());
        self.style = self.style.take().or_else(|| other.style.clone());
        self.policy = self.policy.take().or_else(|| other.policy.clone());
        self.size_ml = self.size_ml.or(other.size_ml);
        self.gtin = self.gtin.or(other.gtin);
    }
}

/// Only the letters and digits of `text`, in lower case and without accents.
fn letters_and_digits(text: &str) -> String {
    fold_for_search(text).chars().filter(|c| c.is_alphanumeric()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_title_names_the_producer_once_whatever_its_case_or_accents() {
        for (producer, name, vintage, expected) in [
            (Some("Quinta Alta"), "Reserva", Some(2016), "Quinta Alta Reserva 2016"),
            (Some("Quinta Alta"), "Quinta Alta Reserva", None, "Quinta Alta Reserva"),
            (Some("CHATEAU ESSAI"), "Château Essai Brut", Some(2012), "Château Essai Brut 2012"),
            (None, "Reserva", None, "Reserva"),
        ] {
            assert_eq!(title(producer, name, vintage), expected);
        }
    }
}
