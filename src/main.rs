//! The `corkwatch` command. Everything it does is in the library.

fn main() -> std::process::ExitCode {
    corkwatch::run()
}
