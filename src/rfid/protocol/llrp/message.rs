//! The LLRP message types, and which response answers which request.

use super::wire::{Decoder, Encoder, Nested, WireField};
use super::{
    AccessSpec, Capabilities, GetReaderConfig, Malformed, Notification, ReaderConfig, RoSpec,
    SetReaderConfig, Status, TagReportData,
};

codes! {
    MessageType(u16) {
        GET_READER_CAPABILITIES = 1,
        GET_READER_CONFIG = 2,
        SET_READER_CONFIG = 3,
        CLOSE_CONNECTION_RESPONSE = 4,
        GET_READER_CAPABILITIES_RESPONSE = 11,
        GET_READER_CONFIG_RESPONSE = 12,
        CLOSE_CONNECTION = 14,
        ADD_ROSPEC = 20,
        DELETE_ROSPEC = 21,
        START_ROSPEC = 22,
        STOP_ROSPEC = 23,
        ENABLE_ROSPEC = 24,
        DISABLE_ROSPEC = 25,
        ADD_ACCESSSPEC = 40,
        DELETE_ACCESSSPEC = 41,
        ENABLE_ACCESSSPEC = 42,
        DISABLE_ACCESSSPEC = 43,
        GET_REPORT = 60,
        RO_ACCESS_REPORT = 61,
        KEEPALIVE = 62,
        READER_EVENT_NOTIFICATION = 63,
        ENABLE_EVENTS_AND_REPORTS = 64,
        KEEPALIVE_ACK = 72,
        ERROR_MESSAGE = 100,
    }
}

impl MessageType {
    /// The type of the response to this request, if it has one. Any request may get `ERROR_MESSAGE`
    /// instead.
    pub fn response(self) -> Option<Self> {
        match self {
            Self::CLOSE_CONNECTION => Some(Self::CLOSE_CONNECTION_RESPONSE),
            Self(request @ (1..=3 | 20..=26 | 40..=44)) => Some(Self(request + 10)),
            _ => None,
        }
    }
}

/// The antenna ID that stands for all antennas. In a request about specs, the ID 0 likewise stands
/// for all specs.
pub const ALL_ANTENNAS: u16 = 0;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message {
    /// Holds which part of the capabilities is wanted, or 0 for all.
    GetReaderCapabilities(u8),
    GetReaderConfig(GetReaderConfig),
    SetReaderConfig(SetReaderConfig),
    AddRoSpec(RoSpec),
    AddAccessSpec(AccessSpec),
    /// A request to delete, start, stop, enable or disable the spec with this ID.
    Control(MessageType, u32),
    Capabilities(Box<Capabilities>),
    ReaderConfig(ReaderConfig),
    /// `ERROR_MESSAGE`, or a response of which only the status matters.
    Status(MessageType, Status),
    Report(Vec<TagReportData>),
    Notification(Notification),
    /// A message with no body, such as `KEEPALIVE`, or one whose body we do not model.
    HeaderOnly(MessageType),
}

impl Message {
    pub fn kind(&self) -> MessageType {
        match self {
            Self::GetReaderCapabilities(_) => MessageType::GET_READER_CAPABILITIES,
            Self::GetReaderConfig(_) => MessageType::GET_READER_CONFIG,
            Self::SetReaderConfig(_) => MessageType::SET_READER_CONFIG,
            Self::AddRoSpec(_) => MessageType::ADD_ROSPEC,
            Self::AddAccessSpec(_) => MessageType::ADD_ACCESSSPEC,
            Self::Capabilities(_) => MessageType::GET_READER_CAPABILITIES_RESPONSE,
            Self::ReaderConfig(_) => MessageType::GET_READER_CONFIG_RESPONSE,
            Self::Report(_) => MessageType::RO_ACCESS_REPORT,
            Self::Notification(_) => MessageType::READER_EVENT_NOTIFICATION,
            Self::Control(kind, _) | Self::Status(kind, _) | Self::HeaderOnly(kind) => *kind,
        }
    }

    /// The status of the request, if this message is a response.
    pub fn status(&self) -> Option<&Status> {
        match self {
            Self::Capabilities(capabilities) => Some(&capabilities.status),
            Self::ReaderConfig(config) => Some(&config.status),
            Self::Status(_, status) => Some(status),
            _ => None,
        }
    }

    pub(super) fn decode(kind: MessageType, mut body: Decoder<'_>) -> Result<Self, Malformed> {
        use MessageType as Type;
        Ok(match kind {
            Type::RO_ACCESS_REPORT => Self::Report(TagReportData::decode_all(body)?),
            Type::READER_EVENT_NOTIFICATION => Self::Notification(Nested::decode_nested(body)?),
            Type::GET_READER_CAPABILITIES => Self::GetReaderCapabilities(body.field()?),
            Type::GET_READER_CONFIG => Self::GetReaderConfig(body.field()?),
            Type::SET_READER_CONFIG => Self::SetReaderConfig(body.field()?),
            Type::ADD_ROSPEC => Self::AddRoSpec(Nested::decode_nested(body)?),
            Type::ADD_ACCESSSPEC => Self::AddAccessSpec(Nested::decode_nested(body)?),
            Type::GET_READER_CAPABILITIES_RESPONSE => Self::Capabilities(Box::new(body.field()?)),
            Type::GET_READER_CONFIG_RESPONSE => Self::ReaderConfig(body.field()?),
            Type(21..=25 | 41..=43) => Self::Control(kind, body.field()?),
            Type(4 | 13 | 30..=36 | 50..=54) | Type::ERROR_MESSAGE => {
                Self::Status(kind, Nested::decode_nested(body)?)
            }
            _ => Self::HeaderOnly(kind),
        })
    }

    pub(super) fn encode_body(&self, out: &mut Encoder<'_>) {
        match self {
            Self::GetReaderCapabilities(part) => part.encode_field(out),
            Self::GetReaderConfig(request) => request.encode_field(out),
            Self::SetReaderConfig(request) => request.encode_field(out),
            Self::AddRoSpec(spec) => spec.encode_nested(out),
            Self::AddAccessSpec(spec) => spec.encode_nested(out),
            Self::Control(_, id) => id.encode_field(out),
            Self::Capabilities(capabilities) => capabilities.encode_field(out),
            Self::ReaderConfig(config) => config.encode_field(out),
            Self::Status(_, status) => status.encode_nested(out),
            Self::Report(records) => records.iter().for_each(|record| record.encode(out)),
            Self::Notification(notification) => notification.encode_nested(out),
            Self::HeaderOnly(_) => {}
        }
    }
}
