//! Bottles' logs of sightings, packed into blocks. The tail of a log has the same format, but
//! `whereabouts` keeps it in the row of the bottle's present stay.

use super::types::column;
use super::{Error, Result, Transaction};
use crate::domain::presence::{SightingEntry, SightingEvent};
use crate::domain::units::{BottleId, Seconds, Timestamp};

const VERSION: u8 = 1;
/// A full block of a handheld's rounds takes about 650 bytes.
const ENTRIES_IN_A_BLOCK: usize = 128;

/// The distinct events of a block, and for each entry: the index of its event, the time since the
/// start of the entry before it, and its length.
type Packed = (Vec<SightingEvent>, Vec<(usize, Seconds, Seconds)>);

/// The blocks of a bottle's log that were loaded: all of them, or only the last.
#[derive(Debug, Default)]
pub(super) struct LoadedBlocks {
    /// The number of the first of them.
    pub first_number: i32,
    pub data: Vec<Vec<u8>>,
}

/// A bottle's entries from the start of the blocks that were loaded.
pub(super) struct LogUpdate<'a> {
    pub bottle: BottleId,
    pub loaded: &'a LoadedBlocks,
    pub entries: &'a [SightingEntry],
    /// The index of the entry that is kept as the tail, and so in no block.
    pub tail: Option<usize>,
}

struct BlockRow {
    bottle: BottleId,
    number: i32,
    first_at: Timestamp,
    last_at: Timestamp,
    data: Vec<u8>,
}

/// Writes the blocks that differ from those that were loaded. The bottles must be locked.
pub(super) async fn save(tx: &mut Transaction<'_>, logs: &[LogUpdate<'_>]) -> Result<()> {
    let mut blocks = Vec::new();
    let mut shortened = Vec::new();
    for &LogUpdate { bottle, loaded, entries, tail } in logs {
        let mut entries = entries.to_vec();
        if let Some(index) = tail {
            entries.remove(index);
        }
        let chunks = entries.chunks(ENTRIES_IN_A_BLOCK);
        if chunks.len() < loaded.data.len() {
            shortened.push((bottle, loaded.first_number + chunks.len() as i32));
        }
        for (index, entries) in chunks.enumerate() {
            let data = pack(entries);
            if loaded.data.get(index) != Some(&data) {
                let number = loaded.first_number + index as i32;
                let first_at = entries[0].from;
                let last_at =
                    entries.iter().map(|entry| entry.to).fold(entries[0].to, Timestamp::max);
                blocks.push(BlockRow { bottle, number, first_at, last_at, data });
            }
        }
    }
    if !shortened.is_empty() {
        sqlx::query!(
            "DELETE FROM sighting_blocks s USING unnest($1::bigint[], $2::integer[]) AS n (id, number)
             WHERE s.bottle_id = n.id AND s.number >= n.number",
            column(&shortened, |(bottle, _)| *bottle) as _,
            &column(&shortened, |(_, number)| *number),
        )
        .execute(&mut **tx)
        .await?;
    }
    if !blocks.is_empty() {
        sqlx::query!(
            "INSERT INTO sighting_blocks (bottle_id, number, first_at, last_at, data)
             SELECT * FROM unnest($1::bigint[], $2::integer[], $3::timestamptz[], $4::timestamptz[], $5::bytea[])
             ON CONFLICT (bottle_id, number) DO UPDATE
             SET first_at = excluded.first_at, last_at = excluded.last_at, data = excluded.data",
            column(&blocks, |block| block.bottle) as _,
            &column(&blocks, |block| block.number),
            column(&blocks, |block| block.first_at),
            column(&blocks, |block| block.last_at),
            column(&blocks, |block| block.data.as_slice()) as _,
        )
        .execute(&mut **tx)
        .await?;
    }
    Ok(())
}

pub(super) fn pack(entries: &[SightingEntry]) -> Vec<u8> {
    let (mut events, mut rows) = Packed::default();
    let mut previous = Timestamp::MIN;
    for entry in entries {
        let index = events.iter().position(|event| *event == entry.event).unwrap_or_else(|| {
            events.push(entry.event);
            events.len() - 1
        });
        rows.push((index, entry.from - previous, entry.to - entry.from));
        previous = entry.from;
    }
    postcard::to_extend(&(events, rows), vec![VERSION]).expect("plain data always serialises")
}

pub(super) fn unpack_all(blocks: &[Vec<u8>]) -> Result<Vec<SightingEntry>> {
    let mut entries = Vec::new();
    for block in blocks {
        let damaged =
            || Error::Corrupt("a block of sightings is damaged, or of a newer format".into());
        entries.extend(unpack(block).ok_or_else(damaged)?);
    }
    Ok(entries)
}

fn unpack(block: &[u8]) -> Option<Vec<SightingEntry>> {
    let (events, rows): Packed = postcard::from_bytes(block.strip_prefix(&[VERSION])?).ok()?;
    let mut from = Timestamp::MIN;
    let entry = |(index, wait, length): (usize, Seconds, Seconds)| {
        from = from + wait;
        Some(SightingEntry { from, to: from + length, event: *events.get(index)? })
    };
    rows.into_iter().map(entry).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::presence::{Observer, Presence, ZoneRules};
    use crate::domain::units::{AmendmentId, ZoneId};

    /// Stored blocks must be read for ever, so these bytes never change.
    #[test]
    fn the_first_format_is_still_read_and_written() {
        let zone = |presence, max_unseen| {
            Some(ZoneRules { id: ZoneId(1), presence, missing_after: Seconds(30), max_unseen })
        };
        let events = [
            SightingEvent::Seen(zone(Presence::Watched, None), Observer::Antenna),
            SightingEvent::Seen(zone(Presence::LastSeen, Some(Seconds(9))), Observer::Report),
            SightingEvent::Seen(zone(Presence::Till, None), Observer::Staff),
            SightingEvent::Seen(None, Observer::Statement(AmendmentId(2))),
            SightingEvent::Missed(ZoneId(3)),
            SightingEvent::Interrupted(ZoneId(4)),
            SightingEvent::Counted(ZoneId(5)),
            SightingEvent::Closed(ZoneId(6)),
            SightingEvent::Unwatched(ZoneId(7)),
        ];
        let at = Timestamp::from_unix;
        let entry = |(second, event)| SightingEntry { from: at(second), to: at(second + 3), event };
        let entries: Vec<_> = (10..).zip(events).map(entry).collect();
        let block = hex::decode(concat!(
            "0109",
            "000102003c0001",
            "000102013c011200",
            "000102023c0002",
            "00000304",
            "0106",
            "0208",
            "030a",
            "040c",
            "050e",
            "09",
            "001406010206020206030206040206050206060206070206080206",
        ))
        .unwrap();
        assert_eq!(unpack(&block), Some(entries.clone()));
        assert_eq!(pack(&entries), block);
        assert!((0..block.len()).all(|length| unpack(&block[..length]).is_none()));
    }
}
