//! [`Ui`], which every page's template gets: the signed-in user, the page's address, and helpers
//! that format times, temperatures and counts.
//!
//! Methods take references even to small values, because that is what templates pass.

use std::fmt::Display;

use axum::extract::FromRequestParts;
use axum::http::Uri;
use axum::http::request::Parts;
use url::form_urlencoded;

use crate::api::{AppState, Problem};
use crate::domain::access::Role;
use crate::domain::clock::ClockBehind;
use crate::domain::exposure::Wording;
use crate::domain::sales::evidence::SoldWine;
use crate::domain::units::{Period, Scale, Seconds, Temperature, Timestamp};
use crate::domain::wine::Wine;
use crate::store::alerts;
use crate::store::users::User;

const NO_WINE: &str = "No wine yet";

const NO_VALUE: &str = "–";

pub struct Ui {
    pub user: User,
    pub is_demo: bool,
    pub wording: Wording,
    pub now: Timestamp,
    pub clock_behind: Option<ClockBehind>,
    /// How many alerts nobody has acknowledged.
    pub open_alerts: i64,
    uri: Uri,
}

impl FromRequestParts<AppState> for Ui {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &AppState) -> Result<Self, Problem> {
        Ok(Self {
            user: parts.extensions.get::<User>().cloned().ok_or_else(Problem::internal)?,
            is_demo: state.is_demo,
            wording: state.wording.clone(),
            now: Timestamp::now(),
            clock_behind: state.clock.read().behind,
            open_alerts: alerts::count_open(&mut *state.db.acquire().await?).await?,
            uri: parts.uri.clone(),
        })
    }
}

impl Ui {
    pub fn is_staff(&self) -> bool {
        matches!(self.user.role, Role::Admin | Role::Staff)
    }

    pub fn is_admin(&self) -> bool {
        self.user.role == Role::Admin
    }

    /// Whether this page belongs to `section`, such as `/zones`.
    pub fn is_in_section(&self, section: &str) -> bool {
        let rest = self.uri.path().strip_prefix(section);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    }

    pub fn query(&self) -> &str {
        self.uri.query().unwrap_or_default()
    }

    /// The value of a query parameter, or an empty string.
    pub fn param(&self, name: &str) -> String {
        let mut pairs = form_urlencoded::parse(self.query().as_bytes());
        pairs.find(|(key, _)| key == name).map(|(_, value)| value.into_owned()).unwrap_or_default()
    }

    pub fn param_is(&self, name: &str, value: impl Display) -> bool {
        self.param(name) == value.to_string()
    }

    /// This page's address with one parameter changed.
    pub fn link_with(&self, name: &str, value: impl Display) -> String {
        let others = form_urlencoded::parse(self.query().as_bytes()).filter(|(key, _)| key != name);
        let mut query = form_urlencoded::Serializer::new(String::new());
        format!("?{}", query.extend_pairs(others).append_pair(name, &value.to_string()).finish())
    }

    /// For the scripts, which must read and write times as the server does.
    pub fn time_zone(&self) -> &str {
        self.wording.zone.iana_name().unwrap_or("UTC")
    }

    pub fn unit(&self) -> &'static str {
        if self.wording.scale == Scale::Celsius { "°C" } else { "°F" }
    }

    /// A temperature in the configured scale, to a tenth of a degree.
    pub fn degrees<T: Copy + Into<Option<Temperature>>>(&self, temperature: &T) -> String {
        let Some(temperature) = (*temperature).into() else { return NO_VALUE.into() };
        let degrees = match self.wording.scale {
            Scale::Celsius => temperature.celsius(),
            Scale::Fahrenheit => temperature.fahrenheit(),
        };
        // Adding zero turns a negative zero into a plain one.
        format!("{:.1}\u{a0}{}", (degrees * 10.0).round() / 10.0 + 0.0, self.unit())
    }

    /// Such as `-0.50 °C`. A difference does not take Fahrenheit's offset of 32.
    pub fn difference(&self, difference: &Temperature) -> String {
        let factor = if self.wording.scale == Scale::Celsius { 1.0 } else { 1.8 };
        format!("{:+.2}\u{a0}{}", difference.celsius() * factor, self.unit())
    }

    pub fn time(&self, at: &Timestamp) -> String {
        at.in_zone(&self.wording.zone).strftime("%-d %b %Y, %H:%M").to_string()
    }

    pub fn span(&self, period: &Period) -> String {
        format!("{} to {}", self.time(&period.from), self.time(&period.to))
    }

    pub fn ago(&self, at: &Timestamp) -> String {
        match self.now - *at {
            age if age < Seconds::minutes(1) => "just now".into(),
            age if age < Seconds::hours(1) => format!("{age} ago"),
            age if age < Seconds::hours(48) => format!("{} h ago", age.0 / 3600),
            _ => at.in_zone(&self.wording.zone).strftime("%-d %b %Y").to_string(),
        }
    }

    /// Whether a reading is too old to be taken for the present temperature.
    pub fn is_stale(&self, at: &Timestamp) -> bool {
        self.now - *at > Seconds::hours(2)
    }

    /// Such as `12,480`.
    pub fn number(&self, number: impl Display) -> String {
        let mut digits = number.to_string();
        (1..digits.len()).rev().skip(2).step_by(3).for_each(|at| digits.insert(at, ','));
        digits
    }

    /// Such as `1 bottle` or `12,480 bottles`.
    pub fn count(&self, number: impl Display, noun: &str) -> String {
        let number = self.number(number);
        format!("{number} {noun}{}", if number == "1" { "" } else { "s" })
    }

    pub fn wine(&self, wine: &Option<Wine>) -> String {
        wine.as_ref().map_or(NO_WINE.into(), Wine::title)
    }

    pub fn sold_wine(&self, wine: &Option<SoldWine>) -> String {
        wine.as_ref().map_or(NO_WINE.into(), SoldWine::title)
    }
}
