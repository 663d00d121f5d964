//! A queue of batches on disk, which survives a crash.
//!
//! The spool is a folder of numbered files. Each append adds one gzip member, which holds one line
//! of JSON with a format version, so `zcat` can read a file. The member's CRC-32 and length reveal
//! a torn or damaged write. A file is replayed and removed as a whole, so no read position has to
//! be saved.

use std::collections::VecDeque;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};

use super::batches::{MAX_BATCH_REPORTS, report_count};
use crate::domain::reports::Batch;

/// Version 2 added fields to sightings and till reports. They have defaults, so version 1 reads
/// too.
const VERSION: u32 = 2;
const SUFFIX: &str = ".jsonl.gz";
/// The first bytes of every gzip member (RFC 1952, section 2.3.1).
const MAGIC: [u8; 3] = [0x1F, 0x8B, 8];

#[derive(Serialize, Deserialize)]
struct Record<B> {
    version: u32,
    batch: B,
}

#[derive(Debug)]
pub struct Spool {
    folder: PathBuf,
    limit: u64,
    /// The longest time from a file's first batch to its last.
    pub max_span: Duration,
    /// Each file's number and its size in bytes, oldest first.
    files: VecDeque<(u64, u64)>,
    /// The newest file, while batches may still be appended to it. A file from an earlier run is
    /// never appended to, because its end may be torn.
    open: Option<OpenFile>,
}

#[derive(Debug)]
struct OpenFile {
    file: File,
    since: Instant,
    report_count: usize,
}

/// What could be read of a file.
#[derive(Debug, Default, PartialEq)]
pub struct FileContents {
    pub batches: Vec<Batch>,
    /// Why the rest of the file could not be read.
    pub damage: Option<String>,
}

impl Spool {
    /// The spool will hold up to `limit` bytes, and each file the batches of at most `max_span`.
    pub fn open(folder: &Path, limit: u64, max_span: Duration) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut spool =
            Self { folder: folder.to_owned(), limit, max_span, files: VecDeque::new(), open: None };
        for entry in fs::read_dir(folder)? {
            let entry = entry?;
            let number = entry.file_name().to_string_lossy().trim_end_matches(SUFFIX).parse();
            if let Some(number) = number.ok().filter(|number| spool.path(*number) == entry.path()) {
                spool.files.push_back((number, entry.metadata()?.len()));
            }
        }
        spool.files.make_contiguous().sort_unstable();
        Ok(spool)
    }

    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    pub fn bytes(&self) -> u64 {
        self.files.iter().map(|(_, bytes)| bytes).sum()
    }

    /// Whether another batch may be appended to a file that has this many reports and this age.
    pub fn has_room(&self, report_count: usize, age: Duration) -> bool {
        report_count < MAX_BATCH_REPORTS && age <= self.max_span
    }

    /// Returns once the batch, which was made `at`, is on disk. A failure harms no earlier batch.
    pub fn append(&mut self, batch: &Batch, at: Instant) -> io::Result<()> {
        let member = encode(batch)?;
        if self.bytes() + member.len() as u64 > self.limit {
            let full = format!("it has reached its limit of {} MB", self.limit / 1_000_000);
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, full));
        }
        let open =
            self.open.take().filter(|open| self.has_room(open.report_count, at - open.since));
        let mut open = open.map_or_else(|| self.begin_file(at), Ok)?;
        let (number, bytes) = self.files.pop_back().expect("the open file is listed");
        let written = open.file.write_all(&member).and_then(|()| open.file.sync_data());
        if written.is_ok() {
            self.files.push_back((number, bytes + member.len() as u64));
            self.open =
                Some(OpenFile { report_count: open.report_count + report_count(batch), ..open });
        } else if bytes > 0 {
            // If this fails too, the torn end is found when the file is read.
            let _ = open.file.set_len(bytes);
            self.files.push_back((number, bytes));
        } else {
            let _ = fs::remove_file(self.path(number));
        }
        written
    }

    /// The next batch will start a new file.
    pub fn seal(&mut self) {
        self.open = None;
    }

    /// Reads the oldest file. Nothing is appended to that file afterwards.
    pub fn read_oldest(&mut self) -> Option<FileContents> {
        if self.files.len() == 1 {
            self.seal();
        }
        Some(match fs::read(self.path(self.files.front()?.0)) {
            Ok(bytes) => decode(&bytes),
            Err(error) => FileContents { batches: Vec::new(), damage: Some(error.to_string()) },
        })
    }

    /// Deletes the oldest file, or moves it to `destination`. It leaves the queue even if that
    /// fails.
    pub fn remove_oldest(&mut self, destination: Option<&mut Self>) -> io::Result<()> {
        let Some((number, bytes)) = self.files.pop_front() else { return Ok(()) };
        let Some(destination) = destination else { return fs::remove_file(self.path(number)) };
        let kept_as = destination.next_number();
        fs::rename(self.path(number), destination.path(kept_as))?;
        destination.seal();
        destination.files.push_back((kept_as, bytes));
        Ok(())
    }

    fn begin_file(&mut self, since: Instant) -> io::Result<OpenFile> {
        let number = self.next_number();
        let file = File::create_new(self.path(number))?;
        File::open(&self.folder)?.sync_all()?;
        self.files.push_back((number, 0));
        Ok(OpenFile { file, since, report_count: 0 })
    }

    /// A file's number is the time in microseconds, so that files from several folders can be put
    /// together. It is always above the previous number, even if the clock is put back.
    fn next_number(&self) -> u64 {
        let now = jiff::Timestamp::now().as_microsecond().unsigned_abs();
        self.files.back().map_or(now, |(last, _)| now.max(last.saturating_add(1)))
    }

    fn path(&self, number: u64) -> PathBuf {
        self.folder.join(format!("{number:016}{SUFFIX}"))
    }
}

fn encode(batch: &Batch) -> io::Result<Vec<u8>> {
    let mut line = serde_json::to_vec(&Record { version: VERSION, batch })?;
    line.push(b'\n');
    let mut member = GzEncoder::new(Vec::new(), Compression::new(3));
    member.write_all(&line)?;
    member.finish()
}

/// Decodes a file. After a damaged member, decoding resumes at the start of the next one.
fn decode(mut bytes: &[u8]) -> FileContents {
    let mut contents = FileContents::default();
    while let Some((_, after_first)) = bytes.split_first() {
        match decode_member(&mut bytes) {
            Ok(batch) => contents.batches.push(batch),
            Err(error) => {
                contents.damage.get_or_insert(error.to_string());
                let next = after_first.windows(MAGIC.len()).position(|start| start == MAGIC);
                bytes = &after_first[next.unwrap_or(after_first.len())..];
            }
        }
    }
    contents
}

fn decode_member(bytes: &mut &[u8]) -> anyhow::Result<Batch> {
    let mut line = Vec::new();
    GzDecoder::new(bytes).read_to_end(&mut line)?;
    let Record::<serde::de::IgnoredAny> { version, .. } = serde_json::from_slice(&line)?;
    anyhow::ensure!(version <= VERSION, "it is in format {version}, from a newer Corkwatch");
    Ok(serde_json::from_slice::<Record<Batch>>(&line)?.batch)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ingest::batches::example;

    const MAX_SPAN: Duration = Duration::from_mins(1);

    fn three_batches() -> ([Batch; 3], [Vec<u8>; 3]) {
        let batches = [example(0..2), example(2..4), example(4..6)];
        let members = batches.each_ref().map(|batch| encode(batch).unwrap());
        (batches, members)
    }

    #[test]
    fn gives_batches_back_in_order_after_a_restart_one_span_at_a_time() {
        let folder = tempfile::tempdir().unwrap();
        let now = Instant::now();
        let ([a, b, c], _) = three_batches();
        let mut spool = Spool::open(folder.path(), 10_000, MAX_SPAN).unwrap();
        for (batch, at) in [(&a, now), (&b, now + MAX_SPAN), (&c, now + MAX_SPAN * 2)] {
            spool.append(batch, at).unwrap();
        }
        let mut spool = Spool::open(folder.path(), 10_000, MAX_SPAN).unwrap();
        spool.append(&a, now).unwrap();
        for batches in [vec![a.clone(), b], vec![c], vec![a]] {
            assert_eq!(spool.read_oldest(), Some(FileContents { batches, damage: None }));
            spool.remove_oldest(None).unwrap();
        }
        assert_eq!((spool.read_oldest(), fs::read_dir(&folder).unwrap().count()), (None, 0));
    }

    #[test]
    fn a_write_torn_at_any_byte_costs_only_its_own_batch() {
        let (batches, members) = three_batches();
        let file = members.concat();
        let whole = members[0].len() + members[1].len();
        for length in whole + 1..file.len() {
            let FileContents { batches: read, damage } = decode(&file[..length]);
            assert!(read == batches[..2] && damage.is_some(), "{length}");
        }
    }

    #[test]
    fn a_wrong_byte_anywhere_costs_at_most_its_own_batch_and_never_passes() {
        let (batches, members) = three_batches();
        for index in 0..members[1].len() {
            let mut file = members.concat();
            file[members[0].len() + index] ^= 0x10;
            let FileContents { batches: read, damage } = decode(&file);
            let spared = [batches[0].clone(), batches[2].clone()];
            assert_eq!(read, if damage.is_some() { &spared[..] } else { &batches[..] }, "{index}");
        }
    }

    #[test]
    fn reads_format_1_and_keeps_the_fields_of_format_2() {
        let line = br#"{"version": 1, "batch": {
            "chips": [], "samples": [], "antennas": [], "log_positions": [],
            "sightings": [{"tag": {"epc": "AA", "tid": "E2"}, "at": "2026-08-03T14:00:00Z",
                "zone": "till", "antenna": {"reader": "counter", "antenna": 1}}],
            "tills": [{"zone": "till", "reader": "counter", "epcs": ["AA"],
                "at": "2026-08-03T14:00:00Z", "valid_until": "2026-08-03T14:00:35Z"}]}}"#;
        let mut member = GzEncoder::new(Vec::new(), Compression::fast());
        member.write_all(line).unwrap();
        let mut batch = decode_member(&mut &member.finish().unwrap()[..]).unwrap();
        assert_eq!(batch.sightings[0].since, None);
        assert_eq!(batch.tills[0].findings, []);

        batch.sightings[0].since = Some(batch.sightings[0].at);
        batch.sightings[0].is_tid_confirmed = true;
        assert_eq!(decode(&encode(&batch).unwrap()).batches, [batch]);
    }

    #[test]
    fn does_not_guess_at_a_newer_format() {
        let mut member = GzEncoder::new(Vec::new(), Compression::fast());
        member.write_all(br#"{"version": 3, "batch": []}"#).unwrap();
        assert!(decode(&member.finish().unwrap()).damage.unwrap().contains("newer Corkwatch"));
    }
}
