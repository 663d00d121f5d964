//! Tests of reading and writing tags, above all on readers whose masks are faulty.

use super::*;
use crate::rfid::gen2::{self, AccessFailure, Bank, Operation, Select};
use crate::simulator::alien::MaskBehaviour;
use crate::simulator::field::TagFaults;

/// One model with only `G2Read`, and one with `AcqG2TagData` too.
const MODELS_WITH_MEMORY_ACCESS: [Model; 2] = [Model::Alr8800, Model::Alr9900];

const READ_MARK: Operation = Operation::read(Bank::User, 0, 1);

/// A tag whose user memory says which one it is.
fn marked(epc: &Epc, mark: u16) -> SimulatedTag {
    SimulatedTag::plain(epc, vec![0xE200, 0x6003, 0, mark], vec![mark; 64])
}

async fn connect_fixture(options: Options, tags: &[SimulatedTag]) -> (Fixture, AlienDriver) {
    let fixture = Fixture::start(TransportKind::Network, options, tags).await;
    let driver = fixture.connect().await;
    (fixture, driver)
}

#[tokio::test]
async fn writes_then_reads_an_em4325_on_every_transport_and_lists_every_tag_afterwards() {
    for transport in EVERY_TRANSPORT {
        for kind in MODELS_WITH_MEMORY_ACCESS {
            let tags = [bottles(1).remove(0), SimulatedTag::em4325(&epc(1), 1, ambient())];
            let fixture = Fixture::start(transport, model(kind), &tags).await;
            let mut driver = fixture.connect().await;
            let script =
                [Operation::write(Bank::User, 0x100, &[0]), Operation::read(Bank::User, 0x100, 1)];
            let outcome = run(&mut driver, by_tid(&epc(1), &tags[1], script)).await;
            assert_eq!(
                outcome,
                AccessOutcome { completed: vec![vec![], vec![13 * 4]], failure: None }
            );
            assert_eq!(listed(&mut driver).await, [epc(0), epc(1)]);
        }
    }
}

#[tokio::test]
async fn sends_a_magnus_its_selects_however_the_reader_joins_masks() {
    let script = Script {
        selects: vec![
            Select::bytes(Bank::User, 0xE0, &[]),
            Select::bytes(Bank::User, 0xD0, &[0x1F]),
        ],
        operations: vec![Operation::read(Bank::Reserved, 0xD, 2)],
    };
    let codes = Ok(vec![12, 2073]);
    for (kind, masks, expected) in [
        (Model::Alr8800, MaskBehaviour::Work, &codes),
        (Model::Alr9900, MaskBehaviour::Work, &codes),
        (Model::Alr8800, MaskBehaviour::AnyOf, &Err(AccessFailure::WrongTag)),
        (Model::Alr9900, MaskBehaviour::AnyOf, &codes),
    ] {
        // The G2XM's user memory is long enough to fit the first Select, which has no bits.
        let tags = [SimulatedTag::magnus_s3(&epc(0), 0, ambient()), SimulatedTag::g2xm(&epc(1), 1)];
        let (_fixture, mut driver) = connect_fixture(Options { masks, ..model(kind) }, &tags).await;
        let outcome = run(&mut driver, by_tid(&epc(0), &tags[0], script.clone())).await;
        assert_eq!(&outcome.words(), expected, "{kind:?} {masks:?}");
    }
}

#[tokio::test]
async fn never_gives_or_changes_another_tags_memory_whatever_the_mask_does() {
    for masks in [
        MaskBehaviour::NotSet,
        MaskBehaviour::Ignored,
        MaskBehaviour::ListsOnly,
        MaskBehaviour::Unreliable,
    ] {
        for kind in MODELS_WITH_MEMORY_ACCESS {
            let tags = [0, 1].map(|mark| marked(&epc(mark.into()), mark));
            let (_fixture, mut driver) =
                connect_fixture(Options { masks, ..model(kind) }, &tags).await;
            let mut read = 0;
            let mut refused = 0;
            for turn in 0..120u16 {
                let mark = turn % 2;
                let epc = epc(mark.into());
                let tag = &tags[usize::from(mark)];
                let write = (turn % 3 == 0).then(|| Operation::write(Bank::User, 0, &[mark]));
                let script = write.into_iter().chain([READ_MARK]);
                let access =
                    if turn % 5 < 2 { by_tid(&epc, tag, script) } else { by_epc(&epc, script) };
                match run(&mut driver, access).await.words() {
                    Ok(words) => {
                        assert_eq!(words, [mark], "{masks:?} {kind:?}");
                        read += 1;
                    }
                    Err(AccessFailure::WrongTag) => {
                        assert!(driver.info().notes[0].contains("did not single out"));
                        refused += 1;
                    }
                    Err(failure) => assert_eq!(failure, AccessFailure::NotFound),
                }
                if turn % 7 == 0 {
                    assert_eq!(listed(&mut driver).await.len(), 2);
                }
            }
            for (mark, tag) in (0..).zip(&tags) {
                let foreign = Operation::write(Bank::User, 0, &[1 - mark]);
                assert!(!tag.take_history().contains(&foreign), "{masks:?} {kind:?}");
            }
            let can_read = masks == MaskBehaviour::Unreliable
                || (kind == Model::Alr9900 && masks != MaskBehaviour::NotSet);
            assert_eq!((read > 0, refused > 0), (can_read, true), "{masks:?} {kind:?}");
        }
    }
}

#[tokio::test]
async fn tells_a_short_epc_from_a_longer_one_that_starts_with_it() {
    let epcs = ["C0331255102B", "C0331255102B0000AAAA0001", &"AB".repeat(62)];
    let epcs: [Epc; 3] = epcs.map(|epc| epc.parse().unwrap());
    for kind in MODELS_WITH_MEMORY_ACCESS {
        let tags: Vec<_> = (0..).zip(&epcs).map(|(mark, epc)| marked(epc, mark)).collect();
        let (_fixture, mut driver) = connect_fixture(model(kind), &tags).await;
        for (mark, epc) in (0..).zip(&epcs).cycle().take(30) {
            assert_eq!(run(&mut driver, by_epc(epc, [READ_MARK])).await.words(), Ok(vec![mark]));
        }
    }
}

#[tokio::test]
async fn tells_a_clone_from_the_real_tag_by_its_tid() {
    for kind in MODELS_WITH_MEMORY_ACCESS {
        let tags = [0, 1].map(|mark| marked(&epc(7), mark));
        let (_fixture, mut driver) = connect_fixture(model(kind), &tags).await;
        for (mark, tag) in (0..).zip(&tags).cycle().take(20) {
            let outcome = run(&mut driver, by_tid(&epc(7), tag, [READ_MARK])).await;
            assert_eq!(outcome.words(), Ok(vec![mark]));
        }
    }
}

#[tokio::test]
async fn still_addresses_a_tag_after_its_epc_is_rewritten() {
    let words = gen2::to_words(epc(9).bytes());
    let script = [Operation::write(Bank::Epc, 2, &words), Operation::read(Bank::Epc, 2, 6)];
    for knows_tid in [true, false] {
        let tags = bottles(2);
        let (_fixture, mut driver) = connect_fixture(Options::default(), &tags).await;
        let mut access = by_tid(&epc(0), &tags[0], script.clone());
        access.target.tid.take_if(|_| !knows_tid);
        assert_eq!(run(&mut driver, access).await.words().as_ref(), Ok(&words));
        assert_eq!(listed(&mut driver).await, [epc(1), epc(9)]);
    }
}

#[tokio::test]
async fn splits_a_long_write_and_reads_in_full_chunks_from_a_tag_that_often_fails() {
    for kind in MODELS_WITH_MEMORY_ACCESS {
        let tag = marked(&epc(0), 0);
        let data = (100..164).collect::<Vec<u16>>();
        let (_fixture, mut driver) = connect_fixture(model(kind), std::slice::from_ref(&tag)).await;
        let write = by_epc(&epc(0), [Operation::write(Bank::User, 0, &data)]);
        assert_eq!(run(&mut driver, write).await.failure, None);

        tag.set_faults(TagFaults { failure_rate: 0.2, ..TagFaults::default() });
        let chunks = [0, 32].map(|word| Operation::read(Bank::User, word, 32));
        let outcomes = driver.access(&vec![by_tid(&epc(0), &tag, chunks); 40]).await.unwrap();
        let whole: Vec<_> =
            outcomes.into_iter().filter_map(|outcome| outcome.words().ok()).collect();
        // Without retries, only about half of the reads would be whole.
        assert!(whole.len() > 34 && whole.iter().all(|words| *words == data), "{}", whole.len());
    }
}

#[tokio::test]
async fn says_why_an_operation_failed_and_keeps_what_came_before() {
    for kind in MODELS_WITH_MEMORY_ACCESS {
        let tag = marked(&epc(0), 5);
        let (_fixture, mut driver) = connect_fixture(model(kind), std::slice::from_ref(&tag)).await;
        for (operation, refuses_writes, failure) in [
            (Operation::read(Bank::Tid, 0, 6), false, AccessFailure::Overrun),
            (Operation::write(Bank::Tid, 0, &[0]), false, AccessFailure::Locked),
            (Operation::write(Bank::User, 0, &[0]), true, AccessFailure::LowPower),
        ] {
            tag.set_faults(TagFaults { refuses_writes, ..TagFaults::default() });
            let outcome =
                run(&mut driver, by_epc(&epc(0), [READ_MARK, operation, READ_MARK])).await;
            assert_eq!(outcome, AccessOutcome { completed: vec![vec![5]], failure: Some(failure) });
        }
        let absent = run(&mut driver, by_epc(&epc(1), [READ_MARK])).await;
        assert_eq!(absent, AccessOutcome::failed(AccessFailure::NotFound));
    }
}

#[tokio::test]
async fn says_when_firmware_is_too_old_to_read_memory() {
    let (_fixture, mut driver) = connect_fixture(model(Model::Alr9800), &bottles(1)).await;
    let outcome = run(&mut driver, by_epc(&epc(0), [READ_MARK])).await;
    assert_eq!(outcome, AccessOutcome::failed(AccessFailure::Unsupported));
    assert!(driver.info().notes[0].contains("cannot read tag memory"));
}
