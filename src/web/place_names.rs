//! The names of the zones and lots, for the filters and forms that offer a choice of them.

use super::ui::Ui;
use crate::api::Result;
use crate::domain::presence::Presence;
use crate::domain::units::Name;
use crate::store::{Connection, Limit, lots, zones};

#[derive(Default)]
pub struct PlaceNames {
    pub zones: Vec<Name>,
    pub lots: Vec<Name>,
}

impl PlaceNames {
    /// Empty for a user who may not list zones and lots.
    pub async fn load(conn: &mut Connection, ui: &Ui) -> Result<Self> {
        if !ui.is_staff() {
            return Ok(Self::default());
        }
        let zones = zones::names(conn).await?.into_iter();
        let lots = lots::list(conn, Limit::MAX, None).await?.items.into_iter();
        Ok(Self {
            zones: zones
                .filter(|zone| zone.presence != Presence::Till)
                .map(|zone| zone.name)
                .collect(),
            lots: lots.map(|lot| lot.name).collect(),
        })
    }
}
