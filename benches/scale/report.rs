//! Prints each figure as it is measured, and whether it meets its goal.

use std::time::Duration;

pub fn heading(text: &str) {
    println!("\n{text}");
}

pub fn figure(work: &str, measured: &str) {
    println!("  {work}: {measured}");
}

pub fn goal(work: &str, measured: &str, goal: &str, is_met: bool) {
    figure(work, &format!("{measured} [{}: {goal}]", if is_met { "met" } else { "MISSED" }));
}

/// For a rate that should be `times` that of a baseline.
pub fn against(work: &str, ours: f64, (baseline, theirs): (&str, f64), times: f64) {
    let ratio = ours / theirs;
    let measured = format!("{}/s, {ratio:.2} times {baseline} at {}/s", count(ours), count(theirs));
    goal(work, &measured, &format!("{times} times"), ratio >= times);
}

/// For a time that should be under `limit`.
pub fn within(work: &str, measured: Duration, limit: Duration) {
    goal(work, &format!("{measured:.1?}"), &format!("under {limit:?}"), measured < limit);
}

pub fn count(number: impl Into<f64>) -> String {
    indicatif::HumanCount(number.into().round() as u64).to_string()
}

/// The time that this share of `times` does not exceed.
pub fn percentile(mut times: Vec<Duration>, share: f64) -> Duration {
    times.sort_unstable();
    times[(times.len() as f64 * share).ceil() as usize - 1]
}
