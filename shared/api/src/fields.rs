//! JSON bodies, read field by field. A derived parser's error would quote the value, which may be a code.

use rules::Error;
use rules::code::Code;
use rules::error::Problem;
use rules::target::{ChannelChoice, Target};
use serde_json::{Map, Value};
use uuid::Uuid;

/// Declares a request's body once, for both its parser and its OpenAPI schema.
///
/// Each field is `"jsonName" => name: Type`, with `[max 64]` after it to limit its characters. The type's
/// [`FromField`] reads it, and an `Option` may be left out.
#[macro_export]
macro_rules! request_body {
    (
        $(#[$($outer:tt)*])*
        $visibility:vis struct $name:ident {
            $($(#[$($attribute:tt)*])* $json:literal => $field:ident: $kind:ty $([max $max:tt])?,)*
        }
    ) => {
        $(#[$($outer)*])*
        #[derive(utoipa::ToSchema)]
        $visibility struct $name {
            $($(#[$($attribute)*])* #[schema(rename = $json $(, max_length = $max)?)] $visibility $field: $kind,)*
        }

        impl $crate::FromFields for $name {
            fn from_fields(fields: &$crate::Fields) -> Result<Self, rules::Error> {
                Ok(Self { $($field: fields.get($json, usize::MAX $(.min($max))?)?,)* })
            }
        }
    };
}

/// A JSON object. `null` counts as absent, and unknown fields are ignored.
pub struct Fields(Map<String, Value>);

pub trait FromFields: Sized {
    fn from_fields(fields: &Fields) -> Result<Self, Error>;
}

/// A type that a field can have.
pub trait FromField: Sized {
    /// Forms send the boxes that were left empty, so for most types `""` is the same as no field.
    const EMPTY_IS_ABSENT: bool = true;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error>;

    fn when_absent(name: &'static str) -> Result<Self, Error> {
        Err(Error::bad(name, Problem::Missing))
    }
}

/// Text that counts even when it is empty.
pub struct AsSent(pub String);

impl AsSent {
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

pub struct Email(pub Target);

/// A token that only helps its holder, so one that is not even text is ignored like any other bad one.
pub struct Hint(pub Option<String>);

impl Fields {
    pub(crate) fn parse(bytes: &[u8]) -> Result<Self, Error> {
        match serde_json::from_slice(bytes.strip_prefix("\u{FEFF}".as_bytes()).unwrap_or(bytes)) {
            Ok(Value::Object(fields)) => Ok(Self(fields)),
            Ok(_) => Err(Error::bad("body", Problem::NotAnObject)),
            Err(error) => {
                Err(Error::bad("body", Problem::NotJson { line: error.line(), column: error.column() }))
            }
        }
    }

    /// The same text whatever the fields' order and spacing.
    pub(crate) fn canonical(&self) -> String {
        let mut object = Value::Object(self.0.clone());
        object.sort_all_objects();
        object.to_string()
    }

    pub fn get<T: FromField>(&self, name: &'static str, limit: usize) -> Result<T, Error> {
        match self.0.get(name) {
            None | Some(Value::Null) => T::when_absent(name),
            Some(Value::String(text)) if text.is_empty() && T::EMPTY_IS_ABSENT => T::when_absent(name),
            Some(Value::String(text)) if text.chars().count() > limit => {
                Err(Error::bad(name, Problem::TooLong { limit }))
            }
            Some(value) => T::from_field(name, value),
        }
    }
}

pub fn text_of<'a>(name: &'static str, value: &'a Value) -> Result<&'a str, Error> {
    value.as_str().ok_or(Error::bad(name, Problem::NotText))
}

impl<T: FromField> FromField for Option<T> {
    const EMPTY_IS_ABSENT: bool = T::EMPTY_IS_ABSENT;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        T::from_field(name, value).map(Some)
    }

    fn when_absent(_: &'static str) -> Result<Self, Error> {
        Ok(None)
    }
}

impl FromField for String {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        text_of(name, value).map(str::to_owned)
    }
}

impl FromField for AsSent {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        String::from_field(name, value).map(Self)
    }
}

impl FromField for Hint {
    fn from_field(_: &'static str, value: &Value) -> Result<Self, Error> {
        Ok(Self(value.as_str().map(str::to_owned)))
    }

    fn when_absent(_: &'static str) -> Result<Self, Error> {
        Ok(Self(None))
    }
}

impl FromField for bool {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        value.as_bool().ok_or(Error::bad(name, Problem::NotBoolean))
    }
}

impl FromField for Uuid {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        text_of(name, value)?.trim().parse().map_err(|_| Error::bad(name, Problem::NotAnId))
    }
}

impl FromField for Code {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        Self::typed(name, text_of(name, value)?)
    }
}

impl FromField for ChannelChoice {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        text_of(name, value)?.trim().parse().map_err(|_| Error::bad(name, Problem::UnknownChannel))
    }
}

impl FromField for Email {
    fn from_field(field: &'static str, value: &Value) -> Result<Self, Error> {
        Target::email(text_of(field, value)?)
            .map(Self)
            .map_err(|problem| Error::InvalidTarget { field, problem })
    }
}
