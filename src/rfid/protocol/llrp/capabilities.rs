//! The LLRP parameters in which a reader describes its model and capabilities.

use super::Status;

bodies! {
    /// The body of `GET_READER_CAPABILITIES_RESPONSE`.
    Capabilities {
        ;
        status: Status,
        device: Option<GeneralDeviceCapabilities>,
        llrp: Option<LlrpCapabilities>,
        regulatory: Option<RegulatoryCapabilities>,
        gen2: Option<C1g2Capabilities>,
    }
}

parameters! {
    GeneralDeviceCapabilities = 137 {
        antennas: u16,
        flags: u16,
        /// An IANA private enterprise number.
        vendor: u32,
        model: u32,
        firmware: String;
        sensitivities: Vec<ReceiveSensitivity>,
        gpio: Option<GpioCapabilities>,
        protocols: Vec<PerAntennaAirProtocol>,
    }

    ReceiveSensitivity = 139 { index: u16, decibels: i16 }

    PerAntennaAirProtocol = 140 { antenna: u16, protocols: Vec<u8> }

    GpioCapabilities = 141 { inputs: u16, outputs: u16 }

    /// A maximum of 0 means that there is none.
    LlrpCapabilities = 142 {
        flags: u8,
        priority_levels: u8,
        client_op_timeout: u16,
        max_ro_specs: u32,
        max_specs_per_ro_spec: u32,
        max_inventory_specs_per_ai_spec: u32,
        max_access_specs: u32,
        max_op_specs: u32,
    }

    RegulatoryCapabilities = 143 {
        /// ISO 3166 numeric.
        country: u16,
        standard: u16;
        band: Option<UhfBandCapabilities>,
    }

    UhfBandCapabilities = 144 {
        ;
        powers: Vec<TransmitPowerLevel>,
        frequencies: Option<FrequencyInformation>,
        modes: Vec<C1g2ModeTable>,
    }

    /// Power is set by `index`, and readers number their levels differently.
    TransmitPowerLevel = 145 { index: u16, hundredths_dbm: i16 }

    FrequencyInformation = 146 { hopping: bool; hop_tables: Vec<FrequencyHopTable> }

    FrequencyHopTable = 147 { id: u8, reserved: u8, kilohertz: Vec<u32> }

    /// A maximum of 0 means that there is none.
    C1g2Capabilities = 327 { flags: u8, max_filters: u16 }

    C1g2ModeTable = 328 { ; modes: Vec<C1g2Mode> }

    C1g2Mode = 329 {
        id: u32,
        flags: u8,
        miller: u8,
        modulation: u8,
        spectral_mask: u8,
        bits_per_second: u32,
        pie: u32,
        min_tari: u32,
        max_tari: u32,
        step_tari: u32,
    }
}

impl GeneralDeviceCapabilities {
    pub const HAS_UTC_CLOCK: u16 = 0x4000;
}

impl LlrpCapabilities {
    pub const CAN_HOLD_EVENTS: u8 = 0x08;
}
