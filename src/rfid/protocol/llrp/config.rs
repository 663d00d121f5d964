//! The LLRP messages and parameters for a reader's settings, which apply to every ROSpec and
//! AccessSpec.

use super::{C1g2InventoryCommand, RoReportSpec, Status};

codes! {
    /// Which settings `GET_READER_CONFIG` asks for.
    ConfigPart(u8) { ALL = 0, ANTENNA_PROPERTIES = 2 }

    KeepaliveTrigger(u8) { OFF = 0, PERIODIC = 1 }

    /// The events that can be switched on and off.
    EventType(u16) { HOP = 0, RO_SPEC = 2, READER_EXCEPTION = 4, ANTENNA = 8 }
}

bodies! {
    /// Antenna or port 0 asks about all of them.
    GetReaderConfig { antenna: u16, part: ConfigPart, input_port: u16, output_port: u16 }

    /// The body of `GET_READER_CONFIG_RESPONSE`.
    ReaderConfig { ; status: Status, antennas: Vec<AntennaProperties> }

    /// Settings that are left out keep their values.
    SetReaderConfig {
        factory_reset: bool;
        events: Option<EventNotificationSpec>,
        report: Option<RoReportSpec>,
        keepalive: Option<KeepaliveSpec>,
    }
}

parameters! {
    KeepaliveSpec = 220 { trigger: KeepaliveTrigger, millis: u32 }

    AntennaProperties = 221 { connected: bool, antenna: u16, hundredths_dbi: i16 }

    /// Antenna 0 is all of them.
    AntennaConfiguration = 222 {
        antenna: u16;
        transmitter: Option<RfTransmitter>,
        commands: Vec<C1g2InventoryCommand>,
    }

    /// A reader uses `hop_table` in regions where it must hop, and `channel` elsewhere.
    RfTransmitter = 224 { hop_table: u16, channel: u16, power_index: u16 }

    EventNotificationSpec = 244 { ; states: Vec<EventNotificationState> }

    EventNotificationState = 245 { event: EventType, enabled: bool }
}
