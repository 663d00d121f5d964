//! How LLRP's fields and parameters are laid out in bytes, and the macros that declare them.

/// Why the body of a message cannot be decoded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("it ends in the middle of a field")]
    Truncated,
    #[error("parameter {kind} claims {length} bytes where there is room for 4 to {room}")]
    Length { kind: u16, length: u16, room: usize },
    #[error("it lacks its {0}")]
    Missing(&'static str),
}

/// A value does not fit the 16 bits that LLRP has for its length.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a parameter is too long for LLRP")]
pub struct TooLong;

/// The bytes still to be decoded.
#[derive(Clone, Copy)]
pub(super) struct Decoder<'a>(pub &'a [u8]);

/// The bit in a parameter's first byte that marks it as TV (type-value). The type of a TV parameter
/// fixes its length.
const TV_FLAG: u8 = 0x80;
/// The bits of a TLV parameter's first word, or a message's, that hold its type.
pub(super) const TYPE_BITS: u16 = 0x3FF;
const TLV_HEADER_BYTES: usize = 4;
/// The sizes of the values of TV parameters, by type. Types 19 and 20 are from LLRP 1.1.
const TV_VALUE_BYTES: [u8; 21] = [0, 2, 8, 8, 8, 8, 1, 2, 2, 4, 2, 2, 2, 12, 2, 2, 4, 2, 4, 2, 2];

impl<'a> Decoder<'a> {
    #[inline]
    pub fn bytes(&mut self, count: usize) -> Result<&'a [u8], Malformed> {
        self.0.split_off(..count).ok_or(Malformed::Truncated)
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Malformed> {
        let (head, rest) = self.0.split_first_chunk().ok_or(Malformed::Truncated)?;
        self.0 = rest;
        Ok(*head)
    }

    #[inline]
    pub fn field<T: WireField>(&mut self) -> Result<T, Malformed> {
        T::decode_field(self)
    }

    /// The type of the next parameter, if that is a TV parameter.
    #[inline]
    pub fn peek_tv(&self) -> Option<u16> {
        self.0.first().and_then(|first| first.checked_sub(TV_FLAG)).map(u16::from)
    }

    /// The value of the TV parameter that comes next.
    #[inline]
    pub fn tv<T: WireField>(&mut self) -> Result<T, Malformed> {
        self.array::<1>()?;
        self.field()
    }

    /// The type and body of the next parameter.
    ///
    /// The length of an unknown TV parameter cannot be known, so the rest of the list is ignored
    /// after one.
    #[inline]
    pub fn parameter(&mut self) -> Result<Option<(u16, Self)>, Malformed> {
        let Some(&first) = self.0.first() else { return Ok(None) };
        if first & TV_FLAG != 0 {
            let kind = first & !TV_FLAG;
            let Some(&size @ 1..) = TV_VALUE_BYTES.get(usize::from(kind)) else { return Ok(None) };
            let whole = self.bytes(1 + usize::from(size))?;
            return Ok(Some((kind.into(), Self(&whole[1..]))));
        }
        let room = self.0.len();
        let kind = self.field::<u16>()? & TYPE_BITS;
        let length = self.field::<u16>()?;
        let body = usize::from(length)
            .checked_sub(TLV_HEADER_BYTES)
            .and_then(|size| self.bytes(size).ok());
        body.map(|body| Some((kind, Self(body)))).ok_or(Malformed::Length { kind, length, room })
    }

    /// Decodes the next parameter that is a `T`, stepping over the others.
    #[inline]
    fn find<T: Parameter>(&mut self) -> Result<Option<T>, Malformed> {
        while let Some((kind, body)) = self.parameter()? {
            if let Some(found) = T::decode(kind, body)? {
                return Ok(Some(found));
            }
        }
        Ok(None)
    }
}

/// The buffer that a message is encoded into. A length that overflows its field sets `overflowed`,
/// and is reported once at the end.
pub(super) struct Encoder<'a> {
    pub bytes: &'a mut Vec<u8>,
    pub overflowed: bool,
}

impl Encoder<'_> {
    /// Writes the count that opens a string or list.
    pub fn count(&mut self, count: usize) {
        self.length_as_u16(count).encode_field(self);
    }

    pub fn tv(&mut self, kind: u16, value: &impl WireField) {
        self.bytes.push(TV_FLAG | kind as u8);
        value.encode_field(self);
    }

    pub fn tlv(&mut self, kind: u16, body: impl FnOnce(&mut Self)) {
        let start = self.bytes.len();
        kind.encode_field(self);
        0_u16.encode_field(self);
        body(self);
        let length = self.length_as_u16(self.bytes.len() - start);
        self.bytes[start + 2..start + TLV_HEADER_BYTES].copy_from_slice(&length.to_be_bytes());
    }

    fn length_as_u16(&mut self, length: usize) -> u16 {
        self.overflowed |= length > usize::from(u16::MAX);
        length as u16
    }
}

/// A field: a value that is identified by its position in its parent.
pub(super) trait WireField: Sized {
    fn decode_field(input: &mut Decoder<'_>) -> Result<Self, Malformed>;
    fn encode_field(&self, out: &mut Encoder<'_>);
}

/// A parameter: a value that is identified by the type number before it.
pub(super) trait Parameter: Sized {
    const NAME: &'static str;

    /// `None` if `kind` is some other parameter's.
    fn decode(kind: u16, body: Decoder<'_>) -> Result<Option<Self>, Malformed>;
    fn encode(&self, out: &mut Encoder<'_>);
}

/// A struct member that holds nested parameters: `T` for exactly one, `Option<T>` or `Vec<T>`.
///
/// Each member searches all of the parent's parameters, so their order does not matter.
pub(super) trait Nested: Sized {
    fn decode_nested(siblings: Decoder<'_>) -> Result<Self, Malformed>;
    fn encode_nested(&self, out: &mut Encoder<'_>);
}

impl<T: Parameter> Nested for T {
    fn decode_nested(mut siblings: Decoder<'_>) -> Result<Self, Malformed> {
        siblings.find()?.ok_or(Malformed::Missing(T::NAME))
    }

    fn encode_nested(&self, out: &mut Encoder<'_>) {
        self.encode(out);
    }
}

impl<T: Parameter> Nested for Option<T> {
    fn decode_nested(mut siblings: Decoder<'_>) -> Result<Self, Malformed> {
        siblings.find()
    }

    fn encode_nested(&self, out: &mut Encoder<'_>) {
        self.iter().for_each(|parameter| parameter.encode(out));
    }
}

impl<T: Parameter> Nested for Vec<T> {
    fn decode_nested(mut siblings: Decoder<'_>) -> Result<Self, Malformed> {
        std::iter::from_fn(|| siblings.find().transpose()).collect()
    }

    fn encode_nested(&self, out: &mut Encoder<'_>) {
        self.iter().for_each(|parameter| parameter.encode(out));
    }
}

/// Declares the bodies of messages or parameters: `Name { fields; nested parameters }`.
macro_rules! bodies {
    ($(
        $(#[$doc:meta])*
        $name:ident {
            $($(#[$field_doc:meta])* $field:ident: $field_type:ty),* $(,)?
            $(; $($(#[$nested_doc:meta])* $nested:ident: $nested_type:ty),+ $(,)?)?
        }
    )+) => {$(
        $(#[$doc])*
        #[derive(Debug, Clone, Default, PartialEq, Eq)]
        pub struct $name {
            $($(#[$field_doc])* pub $field: $field_type,)*
            $($($(#[$nested_doc])* pub $nested: $nested_type,)+)?
        }

        impl super::wire::WireField for $name {
            fn decode_field(_input: &mut super::wire::Decoder<'_>) -> Result<Self, super::Malformed> {
                Ok(Self {
                    $($field: _input.field()?,)*
                    $($($nested: super::wire::Nested::decode_nested(*_input)?,)+)?
                })
            }

            fn encode_field(&self, _out: &mut super::wire::Encoder<'_>) {
                $(super::wire::WireField::encode_field(&self.$field, _out);)*
                $($(super::wire::Nested::encode_nested(&self.$nested, _out);)+)?
            }
        }
    )+};
}

/// Declares TLV parameters: `Name = type { fields; nested parameters }`.
macro_rules! parameters {
    ($($(#[$doc:meta])* $name:ident = $kind:literal $body:tt)+) => {$(
        bodies! { $(#[$doc])* $name $body }

        impl super::wire::Parameter for $name {
            const NAME: &'static str = stringify!($name);

            fn decode(
                kind: u16,
                mut body: super::wire::Decoder<'_>,
            ) -> Result<Option<Self>, super::Malformed> {
                (kind == $kind).then(|| body.field()).transpose()
            }

            fn encode(&self, out: &mut super::wire::Encoder<'_>) {
                out.tlv($kind, |out| super::wire::WireField::encode_field(self, out));
            }
        }
    )+};
}

/// Declares an enum of several parameter types. A list of the enum keeps the order that they had on
/// the wire.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($variant:ident($parameter:ty)),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq)]
        pub enum $name {
            $($variant($parameter)),+
        }

        impl super::wire::Parameter for $name {
            const NAME: &'static str = stringify!($name);

            fn decode(
                kind: u16,
                body: super::wire::Decoder<'_>,
            ) -> Result<Option<Self>, super::Malformed> {
                $(if let Some(found) = super::wire::Parameter::decode(kind, body)? {
                    return Ok(Some(Self::$variant(found)));
                })+
                Ok(None)
            }

            fn encode(&self, out: &mut super::wire::Encoder<'_>) {
                match self {
                    $(Self::$variant(parameter) => super::wire::Parameter::encode(parameter, out)),+
                }
            }
        }
    };
}

/// Declares enumerations as newtypes with constants, because readers send values that the standard
/// does not define.
macro_rules! codes {
    ($(
        $(#[$doc:meta])*
        $name:ident($number:ty) { $($(#[$code_doc:meta])* $code:ident = $value:literal),+ $(,)? }
    )+) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq)]
        pub struct $name(pub $number);

        impl $name {
            $($(#[$code_doc])* pub const $code: Self = Self($value);)+
        }

        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                match *self {
                    $(Self::$code => f.write_str(stringify!($code)),)+
                    Self(other) => write!(f, "{}({other})", stringify!($name)),
                }
            }
        }

        impl super::wire::WireField for $name {
            fn decode_field(input: &mut super::wire::Decoder<'_>) -> Result<Self, super::Malformed> {
                input.field().map(Self)
            }

            fn encode_field(&self, out: &mut super::wire::Encoder<'_>) {
                super::wire::WireField::encode_field(&self.0, out);
            }
        }
    )+};
}
