//! The ROSpec, which tells a reader when and how to look for tags, and what to report of them.

use super::{AntennaConfiguration, Bits, TwoBits};

codes! {
    AirProtocol(u8) { GEN2 = 1 }

    RoSpecState(u8) { DISABLED = 0, INACTIVE = 1, ACTIVE = 2 }

    StartTrigger(u8) { ON_REQUEST = 0, IMMEDIATE = 1 }

    /// What ends an ROSpec or an AISpec.
    StopTrigger(u8) { NONE = 0, DURATION = 1, TAG_OBSERVATION = 3 }

    /// What a filter does to the tags that match it, and then to the others.
    FilterAction(u8) {
        SELECT_UNSELECT = 0,
        SELECT_LEAVE = 1,
        LEAVE_UNSELECT = 2,
        UNSELECT_LEAVE = 3,
        UNSELECT_SELECT = 4,
        LEAVE_SELECT = 5,
    }

    /// When the reader sends its tag records. It also sends them whenever it has as many as the
    /// `RoReportSpec` asks for.
    ReportTrigger(u8) { ON_REQUEST = 0, END_OF_AI_SPEC = 1, END_OF_RO_SPEC = 2 }
}

parameters! {
    RoSpec = 177 {
        id: u32,
        priority: u8,
        state: RoSpecState;
        boundary: RoBoundarySpec,
        /// The AISpecs, which run one after another.
        inventories: Vec<AiSpec>,
        report: Option<RoReportSpec>,
    }

    RoBoundarySpec = 178 { ; start: RoSpecStartTrigger, stop: RoSpecStopTrigger }

    RoSpecStartTrigger = 179 { trigger: StartTrigger }

    RoSpecStopTrigger = 182 { trigger: StopTrigger, millis: u32 }

    AiSpec = 183 {
        /// Antenna 0 stands for all antennas.
        antennas: Vec<u16>;
        stop: AiSpecStopTrigger,
        parameters: Vec<InventoryParameterSpec>,
    }

    AiSpecStopTrigger = 184 { trigger: StopTrigger, millis: u32 }

    InventoryParameterSpec = 186 {
        id: u16,
        protocol: AirProtocol;
        antennas: Vec<AntennaConfiguration>,
    }

    RoReportSpec = 237 {
        trigger: ReportTrigger,
        /// The reader sends a report when it has this many records. 0 means no limit.
        records: u16;
        contents: TagReportContentSelector,
    }

    TagReportContentSelector = 238 { fields: u16; gen2: Option<C1g2EpcMemorySelector> }

    C1g2InventoryCommand = 330 {
        state_aware: bool;
        /// Sent as Gen2 Selects, in this order.
        filters: Vec<C1g2Filter>,
        rf: Option<C1g2RfControl>,
        singulation: Option<C1g2SingulationControl>,
    }

    C1g2Filter = 331 {
        truncate: TwoBits;
        mask: C1g2TagInventoryMask,
        action: Option<C1g2FilterAction>,
    }

    /// An empty mask matches every tag.
    C1g2TagInventoryMask = 332 { bank: TwoBits, bit_pointer: u16, mask: Bits }

    C1g2FilterAction = 334 { action: FilterAction }

    C1g2RfControl = 335 { mode_id: u16, tari: u16 }

    C1g2SingulationControl = 336 { session: TwoBits, expected_tags: u16, transit_millis: u32 }

    C1g2EpcMemorySelector = 348 { fields: u8 }
}

impl TagReportContentSelector {
    pub const RO_SPEC_ID: u16 = 0x8000;
    pub const ANTENNA: u16 = 0x1000;
    pub const PEAK_RSSI: u16 = 0x0400;
    pub const FIRST_SEEN: u16 = 0x0200;
    pub const LAST_SEEN: u16 = 0x0100;
    pub const SEEN_COUNT: u16 = 0x0080;
    pub const ACCESS_SPEC_ID: u16 = 0x0040;
}

impl C1g2EpcMemorySelector {
    pub const PC: u8 = 0x40;
}

impl C1g2Filter {
    /// For `truncate`: tags are to answer with their whole EPC.
    pub const WHOLE_EPC: TwoBits = TwoBits(1);
}
