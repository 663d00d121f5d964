//! Parses an Alien reader's tag lists in the Text, XML and Custom formats.
//!
//! The Terse format is not supported: the guides disagree on whether its antenna or its count comes
//! first.

use super::format::{CustomFormat, TagField};
use super::reply::{BadReply, Reply, strip_word};
use super::{AntennaPort, parse_words};
use crate::domain::tag::Epc;

/// A reader's list holds 6,000 entries, and then overwrites the oldest (Reader Interface Guide, 2016).
pub const LIST_CAPACITY: usize = 6000;

/// The most entries that we accept, with room for a later model that holds more.
const MAX_ENTRIES: usize = 50_000;

/// The most fields that we parse in one entry. A reader can print about 30 fields for a tag.
const MAX_FIELDS_PER_ENTRY: usize = 64;

/// The whole reply when the list is empty.
pub const NO_TAGS: &str = "(No Tags)";

/// One tag on one antenna.
#[derive(Debug, Clone, PartialEq)]
pub struct TagListEntry {
    pub epc: Epc,
    pub port: AntennaPort,
    /// The signal strength, whose unit is not known.
    pub rssi: Option<f32>,
    /// The blocks of `AcqG2TagData`. The reader leaves out one that it could not read.
    pub data: [Option<Vec<u16>>; 4],
}

type Fields<'a> = Vec<(TagField, &'a str)>;

/// Parses a list in Text, in XML or in the `custom` format. One bad line fails the whole list,
/// because a tag that was left out would look like a bottle that has gone.
pub fn parse(reply: &Reply, custom: &CustomFormat) -> Result<Vec<TagListEntry>, BadReply> {
    let text = reply.text();
    if text.eq_ignore_ascii_case(NO_TAGS) {
        return Ok(Vec::new());
    }
    let mut entries = Vec::new();
    for (source, fields) in raw_entries(text, custom)? {
        let bad = || BadReply::unexpected("a tag", source);
        let fields = fields.ok_or_else(bad)?;
        // A blank chip may have an empty EPC. Skip it: it is not a bottle, and the reader is not at
        // fault.
        if id(&fields) != Some("") {
            entries.push(parse_entry(&fields).ok_or_else(bad)?);
        }
        if entries.len() > MAX_ENTRIES {
            return Err(BadReply::TooManyTags(MAX_ENTRIES));
        }
    }
    Ok(entries)
}

type RawEntries<'a> = Box<dyn Iterator<Item = (&'a str, Option<Fields<'a>>)> + 'a>;

/// The text of each entry, with its fields, or with `None` if the text does not fit the format.
pub(super) fn raw_entries<'a>(
    text: &'a str,
    custom: &'a CustomFormat,
) -> Result<RawEntries<'a>, BadReply> {
    if text.ends_with("</Alien-RFID-Tag-List>") {
        let tags = text.split("<Alien-RFID-Tag>").skip(1);
        Ok(Box::new(tags.map(|tag| (tag, Some(labelled_fields(elements(tag)))))))
    } else if text.is_empty() {
        Err(BadReply::unexpected("a tag list", text))
    } else {
        Ok(Box::new(text.lines().map(|line| match strip_word(line, "Tag:") {
            Some(_) => {
                (line, Some(labelled_fields(line.split(',').filter_map(|f| f.split_once(':')))))
            }
            None => (line, custom.split(line)),
        })))
    }
}

/// The name and text of each innermost element. A reader's XML has no attributes or escapes.
pub(super) fn elements(xml: &str) -> impl Iterator<Item = (&str, &str)> {
    xml.split("</").filter_map(|before_end| before_end.rsplit_once('<')?.1.split_once('>'))
}

fn labelled_fields<'a>(pairs: impl Iterator<Item = (&'a str, &'a str)>) -> Fields<'a> {
    let field =
        |(label, value): (&str, &'a str)| (TagField::from_label(label.trim()), value.trim());
    pairs.take(MAX_FIELDS_PER_ENTRY).map(field).collect()
}

fn find_field<'a>(fields: &Fields<'a>, wanted: TagField) -> Option<&'a str> {
    fields.iter().find(|(field, _)| *field == wanted).map(|(_, value)| *value)
}

fn id<'a>(fields: &Fields<'a>) -> Option<&'a str> {
    find_field(fields, TagField::Id).or_else(|| find_field(fields, TagField::SpacedId))
}

fn parse_entry(fields: &Fields) -> Option<TagListEntry> {
    Some(TagListEntry {
        epc: id(fields)?.parse().ok()?,
        port: AntennaPort(find_field(fields, TagField::Antenna)?.parse().ok()?),
        // Old firmware has no signal strength, and what it prints for the token is not known.
        rssi: find_field(fields, TagField::Rssi)
            .and_then(|rssi| rssi.parse::<f32>().ok())
            .filter(|rssi| rssi.is_finite()),
        data: std::array::from_fn(|block| parse_words(find_field(fields, TagField::Data(block))?)),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn list(text: &str) -> Result<Vec<TagListEntry>, BadReply> {
        parse(&Reply::parse(text.as_bytes(), "get TagList")?, &CustomFormat::new("%k,%a,%m"))
    }

    #[test]
    fn reads_one_tag_the_same_in_every_format() {
        let expected = TagListEntry {
            epc: "C0331255".parse().unwrap(),
            port: AntennaPort(2),
            rssi: None,
            data: Default::default(),
        };
        for text in [
            "C0331255,2,%m",
            "C0331255,2,",
            "C0331255,2,NaN\r\n,1,70.0",
            "Tag: c033 1255, Disc:2002/6/3 9:23:01, Count:8, Ant:2",
            "<?xml version=\"1.0\"?><Alien-RFID-Tag-List><Alien-RFID-Tag><TagID>C0 33 12 55</TagID>\
             <Antenna>2</Antenna></Alien-RFID-Tag></Alien-RFID-Tag-List>",
        ] {
            assert_eq!(list(text).unwrap(), std::slice::from_ref(&expected), "{text}");
        }
    }

    #[test]
    fn keeps_each_block_of_memory_in_its_place() {
        let entries = list("Tag:C033, Ant:0, D2:12AB 0001, D3:12A").unwrap();
        assert_eq!(entries[0].data, [None, Some(vec![0x12AB, 1]), None, None]);
    }

    #[test]
    fn only_a_list_that_says_so_is_empty() {
        assert_eq!(list("(No Tags)\r\n"), Ok(vec![]));
        assert_eq!(list("<Alien-RFID-Tag-List>\r\n</Alien-RFID-Tag-List>"), Ok(vec![]));
        for text in ["", "<Alien-RFID-Tag-List>", "C033,0,1\r\nC03,0,1", "Tag:C033", "G2Read = 00"]
        {
            assert!(list(text).is_err(), "{text}");
        }
    }

    #[test]
    fn refuses_more_tags_than_any_reader_holds() {
        assert_eq!(list(&"C033,0,1\n".repeat(MAX_ENTRIES)).unwrap().len(), MAX_ENTRIES);
        let oversized = "C033,0,1\n".repeat(MAX_ENTRIES + 1);
        assert_eq!(list(&oversized), Err(BadReply::TooManyTags(MAX_ENTRIES)));
    }
}
