//! Stores a list of wines or bottles: its wines, its tagged bottles, and how many of each wine there
//! should be. Also takes that back.

use std::collections::BTreeMap;

use super::Error;
use crate::app::tags;
use crate::domain::bottles::{BottleRef, Match};
use crate::domain::imports::ImportKind;
use crate::domain::imports::catalogue::Catalogue;
use crate::domain::reports::distinct;
use crate::domain::units::{ImportId, WineId};
use crate::formats::inventory::StockListEntry;
use crate::formats::{BadLines, Notes};
use crate::postgres::Lock;
use crate::store::bottles::{self, footprint};
use crate::store::imports::bottles::{BottleEdit, ListedBottle};
use crate::store::imports::wines::{ListedStock, WineEdit};
use crate::store::imports::{self, Digest};
use crate::store::{Result, Transaction, plans, wines};

/// What an import did.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct StoredList {
    pub id: ImportId,
    pub new_wines: usize,
    pub new_bottles: usize,
}

/// With [`ImportKind::Bottles`], a row with an EPC is that bottle. Any other row is a count of its wine.
pub async fn store(
    tx: &mut Transaction<'_>,
    kind: ImportKind,
    entries: &[StockListEntry],
    actor: &str,
    notes: &mut Notes,
) -> Result<StoredList, Error> {
    imports::lock(tx).await?;
    let (ids, edits) = save_wines(tx, entries, notes).await?;
    let (tagged, counted): (Vec<_>, Vec<_>) = (entries.iter().zip(ids))
        .partition(|(entry, _)| kind == ImportKind::Bottles && entry.bottle.is_some());
    if counted.iter().any(|(entry, _)| entry.bottle.is_some()) {
        notes.assume("EPCs were only counted. Import the file as bottles to give each its wine.");
    } else if kind == ImportKind::Bottles && tagged.is_empty() {
        notes.assume("No row has an EPC, so the bottles were counted as expected stock.");
    }
    let assigned = assign_wines(tx, &tagged, &edits).await?;

    let mut counts = ListedStock::new();
    for (entry, wine) in counted {
        if let Some(wine) = wine {
            let location = entry.location.as_deref().unwrap_or_default();
            *counts.entry((wine, location)).or_default() += i64::from(entry.in_stock);
        }
    }
    let codes: Vec<_> = (tagged.iter())
        .map(|(entry, wine)| (entry.bottle.as_ref().map(|code| code.to_string()), wine))
        .collect();
    let digest = Digest::of(&(kind, &counts, codes));
    if edits.is_empty()
        && assigned.is_empty()
        && let Some(id) = imports::wines::find_same_in_force(tx, &digest).await?
    {
        notes.assume(super::already_stored(id));
        return Ok(StoredList { id, new_wines: 0, new_bottles: 0 });
    }

    let id = super::record(tx, kind, None, &digest, actor).await?;
    imports::wines::record(tx, id, &edits, &counts).await?;
    imports::bottles::record(tx, id, &assigned).await?;
    Ok(StoredList {
        id,
        new_wines: edits.iter().filter(|edit| edit.was.is_none()).count(),
        new_bottles: assigned.iter().filter(|bottle| bottle.is_new).count(),
    })
}

/// Returns each entry's wine, and the wines that changed.
async fn save_wines(
    tx: &mut Transaction<'_>,
    entries: &[StockListEntry],
    notes: &mut Notes,
) -> Result<(Vec<Option<WineId>>, Vec<WineEdit>)> {
    let mut catalogue = Catalogue::new(wines::all(tx).await?);
    let places = tokio::task::block_in_place(|| {
        Vec::from_iter(entries.iter().map(|entry| Some(catalogue.include(entry.wine.as_ref()?))))
    });
    if let rows @ 1.. = catalogue.shared_gtins {
        notes.assume(format!(
            "Rows with the GTIN of another vintage: {rows}. That vintage keeps it, so these \
             bottles will not find their own wine by it."
        ));
    }
    let new = catalogue.wines.iter().filter(|it| it.was.is_none()).count();
    let stored = catalogue.wines.iter().filter_map(|it| Some(it.was.as_ref()?.0));
    // New wines come after all the stored ones.
    let ids = [Vec::from_iter(stored), wines::new_ids(tx, new).await?].concat();
    let edits: Vec<_> = (catalogue.wines.into_iter().zip(&ids))
        .filter(|(it, _)| it.is_changed())
        .map(|(it, id)| WineEdit { id: *id, was: it.was.map(|(_, was)| was), became: it.facts })
        .collect();
    plans::prepare_for(tx, edits.len()).await?;
    wines::save(tx, &Vec::from_iter(edits.iter().map(|edit| (edit.id, &edit.became)))).await?;
    Ok((places.into_iter().map(|place| Some(ids[place?])).collect(), edits))
}

/// Gives each row's bottle its wine, and each `edited` wine the bottles that have its GTIN and no wine.
async fn assign_wines(
    tx: &mut Transaction<'_>,
    rows: &[(&StockListEntry, Option<WineId>)],
    edited: &[WineEdit],
) -> Result<Vec<BottleEdit>, Error> {
    let edited: Vec<_> = edited.iter().map(|wine| wine.id).collect();
    let mut edits = BTreeMap::new();
    for found in wines::assign_by_gtin(tx, &edited).await? {
        let id = found.bottle;
        edits.insert(id, BottleEdit { id, is_new: false, was: None, became: Some(found.wine) });
    }
    let listed = find_or_create_bottles(tx, rows).await?;
    for edit in imports::bottles::set_wines(tx, &listed).await? {
        // A new bottle was made with a wine, but it had none before the import.
        let was = edit.was.filter(|_| !edit.is_new);
        edits.entry(edit.id).or_insert(BottleEdit { was, ..edit }).became = edit.became;
    }
    Ok(edits.into_values().collect())
}

/// Each bottle once. Rows that are not in stock are left out.
async fn find_or_create_bottles(
    tx: &mut Transaction<'_>,
    rows: &[(&StockListEntry, Option<WineId>)],
) -> Result<Vec<ListedBottle>, Error> {
    let (rows, codes): (Vec<_>, Vec<BottleRef>) = (rows.iter())
        .filter(|(entry, _)| entry.in_stock > 0)
        .filter_map(|(entry, wine)| Some(((entry.line, *wine), entry.bottle.clone()?.into())))
        .unzip();
    let before = bottles::find(tx, &codes).await?;
    // A bottle is made with its wine, since changing that would write it and all its indexes again.
    let epcs = codes.iter().filter_map(BottleRef::epc).filter(|epc| !epc.is_factory_default());
    let wines = codes.iter().zip(&rows).filter_map(|(code, (_, wine))| code.epc().zip(*wine));
    tags::create_missing(tx, distinct(epcs), &wines.collect()).await?;
    let after = bottles::find(tx, &codes).await?;
    let mut listed = BTreeMap::new();
    let mut faults = BadLines::default();
    for (index, (line, wine)) in rows.into_iter().enumerate() {
        let Some(id) = after[index].id() else {
            let advice = "give the EPC of a bottle's own stopper, in hexadecimal";
            faults.add(line, format_args!("{} is not one bottle; {advice}", codes[index]));
            continue;
        };
        let bottle = ListedBottle { id, wine, is_new: before[index] == Match::None };
        let (first_line, first) = listed.entry(id).or_insert((line, bottle));
        if first.wine != wine {
            faults.add(line, format_args!("line {first_line} gives this bottle another wine"));
        }
    }
    faults.check()?;
    Ok(listed.into_values().map(|(_, bottle)| bottle).collect())
}

/// Deletes the bottles that the import made, if nothing else is known of them, and puts back the
/// wines of the others and the wines themselves.
pub async fn undo(tx: &mut Transaction<'_>, import: ImportId) -> Result<()> {
    Lock::NewTags.hold(tx).await?;
    plans::discard(tx).await?;
    let imported_wines = imports::bottles::lock_unseen(tx, import).await?;
    let ids: Vec<_> = imported_wines.keys().copied().collect();
    let footprints = footprint::load(tx, &ids).await?.into_iter();
    let unused = footprints.filter(|it| it.may_be_deleted_with_import(imported_wines[&it.id]));
    let unused: Vec<_> = unused.map(|bottle| bottle.id).collect();
    imports::bottles::delete(tx, &unused).await?;
    imports::bottles::restore_wines(tx, import).await?;
    imports::wines::undo(tx, import).await
}
