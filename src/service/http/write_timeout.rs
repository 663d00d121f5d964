//! Ends a connection whose client has stopped reading its answer. hyper has no timeout for this.

use std::pin::Pin;
use std::time::Duration;

use tokio::io::AsyncWrite;
use tokio_io_timeout::TimeoutWriter;

/// Wraps `stream` so that a write fails once it has been blocked for `timeout`. Any progress
/// restarts the timer, and reads are not limited.
pub fn with_write_timeout<S: AsyncWrite>(
    stream: S,
    timeout: Duration,
) -> Pin<Box<TimeoutWriter<S>>> {
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(timeout));
    Box::pin(stream)
}

#[cfg(test)]
mod tests {
    use std::io;

    use tokio::io::{AsyncReadExt, AsyncWriteExt, duplex};
    use tokio::time::{Instant, sleep};

    use super::*;

    #[tokio::test(start_paused = true)]
    async fn a_write_to_a_slow_client_times_out_only_after_it_stops_reading() {
        let (server, mut client) = duplex(1);
        let mut server = with_write_timeout(server, Duration::from_secs(20));
        let began = Instant::now();
        let read_slowly = async {
            for _ in 0..3 {
                sleep(Duration::from_secs(15)).await;
                client.read_u8().await.unwrap();
            }
        };
        let (written, ()) = tokio::join!(server.write_all(&[0; 10]), read_slowly);
        assert_eq!(written.unwrap_err().kind(), io::ErrorKind::TimedOut);
        assert_eq!(began.elapsed().as_secs(), 65);
    }
}
