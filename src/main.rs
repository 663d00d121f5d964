//! The `corkwatch` command. Everything it does is in the library.

fn main() -> std::process::ExitCode {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    limit_malloc_arenas();
    corkwatch::run()
}

/// Limits how many memory arenas glibc makes. By default each new thread gets its own, which keeps
/// the memory of that thread's busiest moment. Tokio moves work to a new thread whenever one
/// blocks, so that would cost a large cellar 100 MB.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "the only other way to set this is the caller's environment")]
fn limit_malloc_arenas() {
    use nix::libc::{M_ARENA_MAX, mallopt};

    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    // SAFETY: it takes two integers, and no other thread exists yet.
    unsafe { mallopt(M_ARENA_MAX, cores.div_ceil(2) as i32) };
}
