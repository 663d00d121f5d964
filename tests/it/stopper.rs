//! Tests `corkwatch stopper`.

use std::f64::consts::TAU;
use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

/// Standard output, or standard error if the command fails.
fn stopper(dir: &Path, arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_corkwatch"));
    let output =
        command.current_dir(dir).arg("stopper").args(arguments.split(' ')).output().unwrap();
    let [out, err] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(out) } else { Err(err) }
}

fn answer(dir: &Path, arguments: &str) -> Value {
    serde_json::from_str(&stopper(dir, &format!("{arguments} --json")).unwrap()).unwrap()
}

#[track_caller]
fn assert_near(answer: &Value, field: &str, expected: f64, tolerance: f64) {
    let found = answer[field].as_f64().unwrap();
    assert!((found / expected - 1.0).abs() <= tolerance, "{field} is {found}, not {expected}");
}

/// A noisy sweep of the thesis's line on pressed cork: 150 Ω, with a peak of 4462 Ω at 1.2 GHz.
fn cork_sweep(dir: &Path, stop_mhz: u32) {
    let mut rng = fastrand::Rng::with_seed(8);
    let mut text = String::from("! Pressed cork\n# MHz S RI R 50\n");
    for mhz in (2..=stop_mhz).step_by(2) {
        let turns = f64::from(mhz) / 1200.0;
        let echo = (-2.0 * 150.0 / 4462.0 * turns).exp();
        let re = echo * (TAU * turns).cos();
        let im = -echo * (TAU * turns).sin();
        // Between 150 Ω and 50 Ω the reflection is 0.5, so S11 = (0.5 + echo) / (1 + 0.5 echo).
        let below = (1.0 + 0.5 * re).powi(2) + (0.5 * im).powi(2);
        let s11 = [(0.5 + re) * (1.0 + 0.5 * re) + 0.5 * im * im, 0.75 * im];
        let [re, im] = s11.map(|part| part / below + 0.004 * (rng.f64() - 0.5));
        writeln!(text, "{mhz} {re:.6} {im:.6}").unwrap();
    }
    fs::write(dir.join("cork.s1p"), text).unwrap();
}

const CORK: &str = "dielectric cork.s1p --height-mm 4.85 --width-mm 2.333";

#[test]
fn measures_cork_from_a_noisy_sweep_and_draws_it() {
    let dir = tempfile::tempdir().unwrap();
    cork_sweep(dir.path(), 3000);
    let cork = answer(dir.path(), &format!("{CORK} --plot cork.svg"));
    assert_near(&cork, "resonance_hz", 1.2e9, 0.001);
    assert_near(&cork, "impedance_ohms", 150.0, 0.015);
    assert_near(&cork, "permittivity", 1.399, 0.05);
    assert_near(&cork, "loss_tangent", 0.0273, 0.05);
    assert!(fs::read_to_string(dir.path().join("cork.svg")).unwrap().contains("f0 = 1.2 GHz"));

    let refusal = stopper(dir.path(), &format!("{CORK} --plot ./cork.s1p")).unwrap_err();
    assert!(refusal.contains("would overwrite the sweep"), "{refusal}");
}

#[test]
fn a_sweep_with_no_resonance_gets_advice_and_a_plot() {
    let dir = tempfile::tempdir().unwrap();
    cork_sweep(dir.path(), 1000);
    let advice = stopper(dir.path(), &format!("{CORK} --plot cork.svg")).unwrap_err();
    assert!(advice.contains("ends at 1 GHz") && advice.contains("raise the stop"), "{advice}");
    assert!(dir.path().join("cork.svg").exists());
}

#[test]
fn a_diverging_loss_is_reported_as_an_upper_bound() {
    let rogers =
        "dielectric --height-mm 0.635 --width-mm 1 --conductivity 58.8 --z0 36.64 --rpeak 2541";
    let text = stopper(Path::new("."), rogers).unwrap();
    assert!(text.contains("at most 0.0096") && text.contains("upper bound"), "{text}");
    let json = answer(Path::new("."), rogers);
    assert_near(&json, "permittivity", 10.298, 1e-4);
    assert_eq!(json["loss_tangent_is_upper_bound"], true);
    assert_eq!(json["resonance_hz"], Value::Null);
}

#[test]
fn gives_a_range_from_a_design_or_from_a_measurement() {
    let designed =
        answer(Path::new("."), "range --antenna-ohms 14.23+j159.10 --tag-gain-dbi -16.8");
    assert_near(&designed, "match", 0.9960, 1e-4);
    assert_near(&designed, "range_m", 1.0, 0.01);
    let scaled = "range --measured-m 0.4 --measured-power-dbm 24 --power-dbm 30";
    assert_near(&answer(Path::new("."), scaled), "range_m", 0.8, 0.01);
}

#[test]
fn refuses_arguments_that_make_no_sense() {
    for (arguments, said) in [
        ("dielectric --height-mm 0 --width-mm 2 --z0 150", "--height-mm"),
        ("dielectric --height-mm 4 --width-mm NaN --z0 150", "--width-mm"),
        ("dielectric --height-mm 4 --width-mm 2 --rpeak 900", "<FILE>"),
        ("dielectric absent.s1p --height-mm 4 --width-mm 2", "cannot read absent.s1p"),
        ("range --antenna-ohms 0+j150", "some resistance"),
        ("range --measured-power-dbm 20", "--measured-m"),
        ("range --measured-m 1 --tag-gain-dbi 2", "cannot be used with"),
    ] {
        let refusal = stopper(Path::new("."), arguments).unwrap_err();
        assert!(refusal.contains(said), "{arguments}: {refusal}");
    }
}
