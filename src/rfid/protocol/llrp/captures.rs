//! Decodes captures of real readers, and compares them with what another decoder made of them.
//!
//! Each expected value is built as a whole struct, so a field that we model cannot go uncompared.

use bytes::BytesMut;
use serde_json::Value;

use super::*;
use crate::testing::{vector, vector_json};

/// A value that can be built from llrpkit's JSON.
trait Expected {
    fn from_json(json: &Value) -> Self;
}

fn get<T: Expected>(json: &Value, key: &str) -> T {
    T::from_json(&json[key])
}

/// Packs booleans into a field of `width` bits, from the top.
fn flags<T: TryFrom<u32>>(json: &Value, width: u32, keys: &[&str]) -> T {
    let bits =
        keys.iter().zip(1..).map(|(key, n)| u32::from(get::<bool>(json, key)) << (width - n));
    T::try_from(bits.sum()).ok().unwrap()
}

fn hex_bytes(json: &Value) -> Vec<u8> {
    hex::decode(json.as_str().unwrap()).unwrap()
}

macro_rules! expect {
    ($($name:ty: |$json:ident| $value:expr;)+) => {$(
        impl Expected for $name {
            fn from_json($json: &Value) -> Self {
                $value
            }
        }
    )+};
}

macro_rules! plain {
    ($($name:ty),+) => {
        expect! { $($name: |json| serde_json::from_value(json.clone()).unwrap();)+ }
    };
}

macro_rules! numbered {
    ($($name:ty),+) => { expect! { $($name: |json| Self(Expected::from_json(json));)+ } };
}

/// Each field is given by its key in the JSON, or by a block that works it out.
macro_rules! structs {
    (|$json:ident| $($name:ty { $($field:ident: $source:tt),* $(,)? })+) => {
        expect! { $($name: |$json| Self { $($field: structs!(@ $json $source)),* };)+ }
    };
    (@ $json:ident $key:literal) => { get($json, $key) };
    (@ $json:ident { $value:expr }) => { $value };
}

plain!(bool, u8, i8, u16, i16, u32, u64, String);
numbered!(TwoBits, StatusCode, ConfigPart, KeepaliveTrigger, EventType, AirProtocol, RoSpecState);
numbered!(StartTrigger, StopTrigger, ReportTrigger, AccessStopTrigger, AccessReportTrigger);
numbered!(ReadOutcome, RoSpecChange, ConnectionStatus, MessageType, Version);

impl<T: Expected> Expected for Option<T> {
    fn from_json(json: &Value) -> Self {
        (!json.is_null()).then(|| T::from_json(json))
    }
}

impl<T: Expected> Expected for Vec<T> {
    fn from_json(json: &Value) -> Self {
        json.as_array().into_iter().flatten().map(T::from_json).collect()
    }
}

expect! {
    Bits: |json| match json {
        Value::String(_) => Self::from_bytes(&hex_bytes(json)),
        _ => Self::new(&hex_bytes(&json["hex"]), get::<u16>(json, "bits").into()),
    };
    OpSpec: |json| Self::Read(Expected::from_json(json));
    OpResult: |json| Self::Read(Expected::from_json(json));
    // The captures hold none of these. If one appears, the test must fail rather than skip it.
    ParameterError: |json| panic!("{json} is not compared");
    C1g2Filter: |json| panic!("{json} is not compared");
}

structs! { |json|
    Status {
        code: "status_code", description: "error_description", field: "field_error",
        parameter: "parameter_error",
    }
    FieldError { number: "field_num", code: "error_code" }

    Capabilities {
        status: "llrp_status", device: "general_device_capabilities", llrp: "llrp_capabilities",
        regulatory: "regulatory_capabilities", gen2: "air_protocol_llrp_capabilities",
    }
    GeneralDeviceCapabilities {
        antennas: "max_number_of_antenna_supported",
        flags: { flags(json, 16, &["can_set_antenna_properties", "has_utc_clock_capability"]) },
        vendor: "device_manufacturer_name", model: "model_name", firmware: "reader_firmware_version",
        sensitivities: "receive_sensitivity_table_entrys", gpio: "gpio_capabilities",
        protocols: "per_antenna_air_protocols",
    }
    ReceiveSensitivity { index: "index", decibels: "receive_sensitivity_value" }
    GpioCapabilities { inputs: "num_gp_is", outputs: "num_gp_os" }
    PerAntennaAirProtocol { antenna: "antenna_id", protocols: { hex_bytes(&json["protocol_id"]) } }
    LlrpCapabilities {
        flags: { flags(json, 8, &[
            "can_do_rf_survey", "can_report_buffer_fill_warning", "supports_client_request_op_spec",
            "can_do_tag_inventory_state_aware_singulation", "supports_event_and_report_holding",
        ]) },
        priority_levels: "max_num_priority_levels_supported",
        client_op_timeout: "client_request_op_spec_timeout", max_ro_specs: "max_num_ro_specs",
        max_specs_per_ro_spec: "max_num_specs_per_ro_spec",
        max_inventory_specs_per_ai_spec: "max_num_inventory_parameter_specs_per_ai_spec",
        max_access_specs: "max_num_access_specs", max_op_specs: "max_num_op_specs_per_access_spec",
    }
    RegulatoryCapabilities {
        country: "country_code", standard: "communications_standard", band: "uhf_band_capabilities",
    }
    UhfBandCapabilities {
        powers: "transmit_power_level_table_entrys", frequencies: "frequency_information",
        modes: "air_protocol_uhfrf_mode_tables",
    }
    TransmitPowerLevel { index: "index", hundredths_dbm: "transmit_power_value" }
    FrequencyInformation { hopping: "hopping", hop_tables: "frequency_hop_tables" }
    FrequencyHopTable { id: "hop_table_id", reserved: { 0 }, kilohertz: "frequency" }
    C1g2Capabilities {
        flags: { flags(json, 8, &["can_support_block_erase", "can_support_block_write"]) },
        max_filters: "max_num_select_filters_per_query",
    }
    C1g2ModeTable { modes: "c1_g2_uhfrf_mode_table_entrys" }
    C1g2Mode {
        id: "mode_identifier", flags: { flags(json, 8, &["dr_value", "epchagtc_conformance"]) },
        miller: "m_value", modulation: "forward_link_modulation",
        spectral_mask: "spectral_mask_indicator", bits_per_second: "bdr_value", pie: "pie_value",
        min_tari: "min_tari_value", max_tari: "max_tari_value", step_tari: "step_tari_value",
    }

    GetReaderConfig {
        antenna: "antenna_id", part: "requested_data", input_port: "gpi_port_num",
        output_port: "gpo_port_num",
    }
    ReaderConfig { status: "llrp_status", antennas: "antenna_properties" }
    SetReaderConfig {
        factory_reset: "reset_to_factory_default", events: "reader_event_notification_spec",
        report: "ro_report_spec", keepalive: "keepalive_spec",
    }
    KeepaliveSpec { trigger: "keepalive_trigger_type", millis: "periodic_trigger_value" }
    AntennaProperties {
        connected: "antenna_connected", antenna: "antenna_id", hundredths_dbi: "antenna_gain",
    }
    AntennaConfiguration {
        antenna: "antenna_id", transmitter: "rf_transmitter",
        commands: "air_protocol_inventory_command_settings",
    }
    RfTransmitter { hop_table: "hop_table_id", channel: "channel_index", power_index: "transmit_power" }
    EventNotificationSpec { states: "event_notification_states" }
    EventNotificationState { event: "event_type", enabled: "notification_state" }

    RoSpec {
        id: "ro_spec_id", priority: "priority", state: "current_state", boundary: "ro_boundary_spec",
        inventories: "spec_parameters", report: "ro_report_spec",
    }
    RoBoundarySpec { start: "ro_spec_start_trigger", stop: "ro_spec_stop_trigger" }
    RoSpecStartTrigger { trigger: "ro_spec_start_trigger_type" }
    RoSpecStopTrigger { trigger: "ro_spec_stop_trigger_type", millis: "duration_trigger_value" }
    AiSpec {
        antennas: "antenna_ids", stop: "ai_spec_stop_trigger", parameters: "inventory_parameter_specs",
    }
    AiSpecStopTrigger { trigger: "ai_spec_stop_trigger_type", millis: "duration_trigger" }
    InventoryParameterSpec {
        id: "inventory_parameter_spec_id", protocol: "protocol_id", antennas: "antenna_configurations",
    }
    RoReportSpec { trigger: "ro_report_trigger", records: "n", contents: "tag_report_content_selector" }
    TagReportContentSelector {
        fields: { flags(json, 16, &[
            "enable_ro_spec_id", "enable_spec_index", "enable_inventory_parameter_spec_id",
            "enable_antenna_id", "enable_channel_index", "enable_peak_rssi",
            "enable_first_seen_timestamp", "enable_last_seen_timestamp", "enable_tag_seen_count",
            "enable_access_spec_id",
        ]) },
        gen2: { Expected::from_json(&json["air_protocol_epc_memory_selectors"][0]) },
    }
    C1g2EpcMemorySelector { fields: { flags(json, 8, &["enable_crc", "enable_pc_bits"]) } }
    C1g2InventoryCommand {
        state_aware: "tag_inventory_state_aware", filters: "c1_g2_filters", rf: "c1_g2_rf_control",
        singulation: "c1_g2_singulation_control",
    }
    C1g2RfControl { mode_id: "mode_index", tari: "tari" }
    C1g2SingulationControl {
        session: "session", expected_tags: "tag_population", transit_millis: "tag_transit_time",
    }

    AccessSpec {
        id: "access_spec_id", antenna: "antenna_id", protocol: "protocol_id", enabled: "current_state",
        ro_spec: "ro_spec_id", stop: "access_spec_stop_trigger", command: "access_command",
        report: "access_report_spec",
    }
    AccessSpecStopTrigger { trigger: "access_spec_stop_trigger", count: "operation_count_value" }
    AccessCommand { tags: "air_protocol_tag_spec", operations: "access_command_op_specs" }
    AccessReportSpec { trigger: "access_report_trigger" }
    C1g2TagSpec { patterns: "c1_g2_target_tags" }
    C1g2TargetTag {
        target: { TargetBank { bank: get(json, "mb"), matching: get(json, "match") } },
        bit_pointer: "pointer", mask: "tag_mask", data: "tag_data",
    }
    C1g2Read {
        id: "op_spec_id", password: "access_password", bank: "mb", word: "word_pointer",
        count: "word_count",
    }
    C1g2ReadResult { outcome: "result", id: "op_spec_id", data: "read_data" }

    TagReportData {
        epc: { get(&json["epc_parameter"], "epc") },
        ro_spec: { get(&json["ro_spec_id"], "ro_spec_id") },
        antenna: { get(&json["antenna_id"], "antenna_id") },
        peak_rssi: { get(&json["peak_rssi"], "peak_rssi") },
        first_seen: { get(&json["first_seen_timestamp_utc"], "microseconds") },
        last_seen: { get(&json["last_seen_timestamp_utc"], "microseconds") },
        seen_count: { get(&json["tag_seen_count"], "tag_count") },
        pc: { get::<Vec<Value>>(json, "air_protocol_tag_datas").iter().find_map(|it| get(it, "pc_bits")) },
        access_spec: { get(&json["access_spec_id"], "access_spec_id") },
        results: "access_command_op_spec_results",
    }

    Notification {
        utc: { (json["timestamp"]["_"] == "UTCTimestamp").then(|| get(json, "timestamp")) },
        uptime: { (json["timestamp"]["_"] == "Uptime").then(|| get(json, "timestamp")) },
        events: { json.as_object().unwrap().values().filter_map(event).collect() },
    }
    UtcTimestamp { micros: "microseconds" }
    Uptime { micros: "microseconds" }
    HoppingEvent { hop_table: "hop_table_id", next_channel: "next_channel_index" }
    RoSpecEvent { change: "event_type", id: "ro_spec_id", preempted_by: "preempting_ro_spec_id" }
    ConnectionAttemptEvent { status: "status" }
}

plain!(Value);

fn event(json: &Value) -> Option<Event> {
    Some(match json["_"].as_str()? {
        "HoppingEvent" => Event::Hop(Expected::from_json(json)),
        "ROSpecEvent" => Event::RoSpec(Expected::from_json(json)),
        "ConnectionAttemptEvent" => Event::ConnectionAttempt(Expected::from_json(json)),
        "ConnectionCloseEvent" => Event::ConnectionClose(ConnectionCloseEvent {}),
        "UTCTimestamp" | "Uptime" | "GPIEvent" | "AISpecEvent" => return None,
        other => panic!("{other} is not compared"),
    })
}

fn message(kind: MessageType, json: &Value) -> Message {
    match json["_"].as_str().unwrap() {
        "GET_READER_CAPABILITIES" => Message::GetReaderCapabilities(get(json, "requested_data")),
        "GET_READER_CONFIG" => Message::GetReaderConfig(Expected::from_json(json)),
        "SET_READER_CONFIG" => Message::SetReaderConfig(Expected::from_json(json)),
        "ADD_ROSPEC" => Message::AddRoSpec(get(json, "ro_spec")),
        "ADD_ACCESSSPEC" => Message::AddAccessSpec(get(json, "access_spec")),
        "DELETE_ROSPEC" | "ENABLE_ROSPEC" | "DISABLE_ROSPEC" => {
            Message::Control(kind, get(json, "ro_spec_id"))
        }
        "DELETE_ACCESSSPEC" => Message::Control(kind, get(json, "access_spec_id")),
        "GET_READER_CAPABILITIES_RESPONSE" => {
            Message::Capabilities(Box::new(Expected::from_json(json)))
        }
        "GET_READER_CONFIG_RESPONSE" => Message::ReaderConfig(Expected::from_json(json)),
        "RO_ACCESS_REPORT" => Message::Report(get(json, "tag_report_datas")),
        "READER_EVENT_NOTIFICATION" => {
            Message::Notification(get(json, "reader_event_notification_data"))
        }
        "KEEPALIVE" => Message::HeaderOnly(MessageType::KEEPALIVE),
        "CLOSE_CONNECTION" => Message::HeaderOnly(MessageType::CLOSE_CONNECTION),
        "ENABLE_EVENTS_AND_REPORTS" => Message::HeaderOnly(MessageType::ENABLE_EVENTS_AND_REPORTS),
        "IMPINJ_ENABLE_EXTENSIONS" => Message::HeaderOnly(MessageType(1023)),
        name if name.ends_with("_RESPONSE") => Message::Status(kind, get(json, "llrp_status")),
        other => panic!("{other} is not compared"),
    }
}

#[test]
#[ignore = "needs CORKWATCH_VECTORS"]
fn every_captured_message_decodes_as_another_decoder_read_it() {
    let mut compared = 0;
    for file in std::fs::read_dir(vector("llrp")).unwrap() {
        let name = file.unwrap().file_name().into_string().unwrap();
        let Some(name) = name.strip_suffix(".bin") else { continue };
        let bytes = std::fs::read(vector(&format!("llrp/{name}.bin"))).unwrap();
        let mut stream = BytesMut::from(&bytes[..]);
        for entry in vector_json(&format!("llrp/{name}.json")).as_array().unwrap() {
            let offset = bytes.len() - stream.len();
            let frame = Frame::split(&mut stream).unwrap().unwrap();
            let length = bytes.len() - stream.len() - offset;
            assert!(entry["offset"] == offset && entry["length"] == length, "{name} at {offset}");
            assert_eq!(
                (frame.version, frame.kind, frame.id),
                (get(entry, "version"), get(entry, "type"), get(entry, "id")),
            );
            let expected = message(frame.kind, &entry["message"]);
            assert_eq!(frame.message().as_ref(), Ok(&expected), "{name} at {offset}");
            assert_eq!(tests::decode(&tests::encode(&expected)), Ok(expected));
            compared += 1;
        }
        assert!(stream.is_empty(), "{name} has messages that were not compared");
    }
    assert!(compared >= 993, "only {compared} messages were found");
}
