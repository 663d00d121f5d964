//! Recognises the text that an Alien reader sends unasked, such as boot text or a login prompt.

/// Text that answers no command. It need not end in a NUL, so callers must also search unfinished
/// replies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Notice {
    /// The reader has restarted, and forgotten its settings.
    Boot,
    /// Another client holds the reader's only command connection.
    Busy,
    /// We sent nothing for the time set by `NetworkTimeout`.
    IdleTimeout,
    /// The reader asks for a user name.
    Login,
    LoginFailed,
}

impl Notice {
    /// The first notice in `bytes`, which need not be text.
    pub fn find(bytes: &[u8]) -> Option<Self> {
        let text = String::from_utf8_lossy(bytes).to_ascii_lowercase();
        text.split(['\r', '\n', '\0']).find_map(|line| {
            if line.contains("boot>") || line.contains("[alien drv") {
                Some(Self::Boot)
            } else if line.contains('=') {
                None // A setting's value may say anything.
            } else if line.contains("invalid username") || line.contains("error 19:") {
                Some(Self::LoginFailed)
            } else if line.trim_end().ends_with("username>") {
                Some(Self::Login)
            } else if line.contains("connection timeout") {
                Some(Self::IdleTimeout)
            } else if !line.starts_with("error ")
                && (line.contains("busy") || line.contains("later."))
            {
                Some(Self::Busy)
            } else {
                None
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_notices_among_noise_but_not_in_values() {
        for (bytes, notice) in [
            (&b"\xFE\x80Boot> Ready\r\n"[..], Some(Notice::Boot)),
            (b"Busy. Try again later.", Some(Notice::Busy)),
            (b"Connection Timeout.\r\nClosing Connection...Bye!", Some(Notice::IdleTimeout)),
            (b"\xFF\xFB\x01***\r\n\r\nUsername>", Some(Notice::Login)),
            (b"Error: Invalid Username and/or Password\r\nUsername>", Some(Notice::LoginFailed)),
            (b"ReaderName = Busy bar\r\n", None),
        ] {
            assert_eq!(Notice::find(bytes), notice, "{}", bytes.escape_ascii());
        }
    }
}
