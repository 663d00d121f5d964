//! Decoding is private to the library, so an example in `fuzz/`, which includes it by path, times it.

use std::path::Path;
use std::process::Command;

use crate::report;
use crate::tools::{number_after, output};

const ROOT: &str = env!("CARGO_MANIFEST_DIR");

pub fn run() {
    report::heading("Decoding");
    let venv = Path::new(env!("CARGO_TARGET_TMPDIR")).join("sllurp");
    output(Command::new("python3").args(["-m", "venv"]).arg(&venv));
    output(Command::new(venv.join("bin/pip")).args(["install", "--quiet", "sllurp==3.0.5"]));
    let rates = output(
        Command::new(env!("CARGO"))
            .args(["run", "--quiet", "--locked", "--release", "--example", "llrp_speed"])
            .current_dir(Path::new(ROOT).join("fuzz"))
            .env("CORKWATCH_PYTHON", venv.join("bin/python")),
    );
    let rate = |of| number_after(&rates, of);
    report::against("LLRP records", rate("corkwatch:"), ("sllurp", rate("sllurp:")), 100.0);
}
