//! The LLRP event notifications that a reader sends unasked.

codes! {
    RoSpecChange(u8) { STARTED = 0, ENDED = 1, PREEMPTED = 2 }

    AntennaChange(u8) { DISCONNECTED = 0, CONNECTED = 1 }

    ConnectionStatus(u16) {
        SUCCESS = 0,
        /// Refused, because the reader has itself opened a connection to some client.
        READER_IS_CONNECTED = 1,
        /// Refused, as another client has connected.
        CLIENT_IS_CONNECTED = 2,
        /// Sent to the connected client when another client has just been refused.
        ANOTHER_TRIED = 4,
    }
}

parameters! {
    /// The body of `READER_EVENT_NOTIFICATION`. A reader stamps it with either UTC or its uptime.
    Notification = 246 { ; utc: Option<UtcTimestamp>, uptime: Option<Uptime>, events: Vec<Event> }

    UtcTimestamp = 128 { micros: u64 }

    Uptime = 129 { micros: u64 }

    HoppingEvent = 247 { hop_table: u16, next_channel: u16 }

    RoSpecEvent = 249 { change: RoSpecChange, id: u32, preempted_by: u32 }

    /// Reports have been lost.
    BufferOverflowEvent = 251 {}

    ReaderExceptionEvent = 252 { message: String }

    AntennaEvent = 255 { change: AntennaChange, antenna: u16 }

    /// The first event that a reader sends on any connection.
    ConnectionAttemptEvent = 256 { status: ConnectionStatus }

    /// The reader is about to close the connection.
    ConnectionCloseEvent = 257 {}
}

choice! {
    Event {
        Hop(HoppingEvent),
        RoSpec(RoSpecEvent),
        BufferOverflow(BufferOverflowEvent),
        Exception(ReaderExceptionEvent),
        Antenna(AntennaEvent),
        ConnectionAttempt(ConnectionAttemptEvent),
        ConnectionClose(ConnectionCloseEvent),
    }
}
