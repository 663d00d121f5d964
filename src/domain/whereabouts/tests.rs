//! Tests a bottle's status and zone through moves, sales and returns.

use super::missing::Silence;
use super::*;
use crate::domain::presence::Presence;

fn at(minute: i64) -> Timestamp {
    Timestamp::from_unix(1_800_000_000) + Seconds::minutes(minute)
}

fn zone(id: i64) -> ZoneRules {
    let missing_after = Seconds::minutes(30);
    ZoneRules { id: ZoneId(id), presence: Presence::Watched, missing_after, max_unseen: None }
}

fn new_bottle() -> Whereabouts {
    let state = BottleState {
        status: BottleStatus::Present,
        zone: None,
        left_at: None,
        removal: None,
        movements: Movements::new(&[], &[], &[]),
        antenna: None,
    };
    Whereabouts {
        id: BottleId(1),
        epc: "AA".parse().ok(),
        stored: state.clone(),
        state,
        absences: Vec::new(),
        statements: Vec::new(),
        overruled: Vec::new(),
        erased: Vec::new(),
        log: Vec::new(),
        is_whole: true,
        oldest_added: None,
    }
}

/// Does what saving and loading the bottle would, and returns what the change was.
fn save(bottle: &mut Whereabouts, recently: Timestamp) -> (Option<Transition>, Impact) {
    bottle.derive_state();
    let change = (bottle.transition(), bottle.impact(recently));
    bottle.stored = bottle.state.clone();
    bottle.oldest_added = None;
    change
}

#[test]
fn each_step_of_a_bottles_life_is_announced_and_has_it_judged_again() {
    let mut bottle = new_bottle();
    let expect = |bottle: &mut Whereabouts, transition, status| {
        assert_eq!(save(bottle, at(0)), (Some(transition), Impact::Full));
        assert_eq!(bottle.state.status, status);
    };
    bottle.move_to(zone(1), at(0)).unwrap();
    expect(&mut bottle, Transition::Arrived, BottleStatus::Present);
    bottle.move_to(zone(2), at(10)).unwrap();
    expect(&mut bottle, Transition::Moved, BottleStatus::Present);
    bottle.end_silent_stay(Silence::Missing);
    expect(&mut bottle, Transition::WentMissing, BottleStatus::Missing);
    bottle.leave(Departure::Sold, at(60)).unwrap();
    expect(&mut bottle, Transition::LeftStock, BottleStatus::Sold);
    assert_eq!(bottle.come_back(BottleStatus::Sold, at(60)).unwrap().length(), Seconds(1));
    expect(&mut bottle, Transition::Arrived, BottleStatus::Present);
}

#[test]
fn a_sold_bottle_cannot_be_moved_sold_again_or_restocked() {
    let mut bottle = new_bottle();
    bottle.leave(Departure::Sold, at(0)).unwrap();
    assert!(matches!(bottle.move_to(zone(1), at(1)), Err(StockError::HasLeft { .. })));
    assert!(matches!(bottle.leave(Departure::Sold, at(1)), Err(StockError::HasLeft { .. })));
    let refusal = bottle.come_back(BottleStatus::Removed, at(1)).unwrap_err();
    assert_eq!(refusal.to_string(), "bottle AA is sold, not removed");
}

#[test]
fn only_a_recent_sighting_that_lengthens_a_recent_stay_is_routine() {
    for (recently, expected) in [(0, Impact::Routine), (3, Impact::Full)] {
        let mut bottle = new_bottle();
        bottle.move_to(zone(1), at(0)).unwrap();
        save(&mut bottle, at(0));
        assert_eq!(save(&mut bottle, at(0)), (None, Impact::None));
        bottle.add(&[SightingEntry::at(
            at(5),
            SightingEvent::Seen(Some(zone(1)), Observer::Antenna),
        )]);
        assert_eq!(save(&mut bottle, at(recently)), (None, expected));
    }
}
