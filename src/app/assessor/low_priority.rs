//! Runs long arithmetic so that it gives way to requests.

use std::thread;

/// Such a thread gets about a tenth of a core that an ordinary one wants too.
#[cfg(target_os = "linux")]
const NICE: i32 = 10;

/// Runs `work` on a thread of its own, since a thread may lower its priority but not raise it again.
pub fn run<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let lowered = || {
        // Other systems would lower the whole process. If Linux refuses, the work just competes.
        #[cfg(target_os = "linux")]
        let _ = rustix::process::nice(NICE);
        work()
    };
    let outcome =
        tokio::task::block_in_place(|| thread::scope(|scope| scope.spawn(lowered).join()));
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
