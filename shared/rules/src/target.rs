//! Where a code goes: a phone number or an e-mail address, in the one spelling that stands for it.

use std::fmt;

pub use phone::{Line, LineKind, is_country};
use serde::{Deserialize, Serialize};
use strum::{EnumString, IntoStaticStr};
use utoipa::ToSchema;

use crate::error::{Problem, TargetProblem};
use crate::{Error, email, phone};

/// `Debug` shows only the masked form.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    address: String,
    /// Stored, so that checking a code by its id never loads the phone metadata.
    masked: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    line: Option<Line>,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    ToSchema,
    EnumString,
    IntoStaticStr,
)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum Channel {
    Sms,
    Whatsapp,
    Email,
    Voice,
    Telegram,
}

/// A channel, or `auto` to leave the choice to the service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, ToSchema, EnumString, IntoStaticStr)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub enum ChannelChoice {
    Sms,
    Whatsapp,
    Email,
    Voice,
    Telegram,
    Auto,
}

impl Channel {
    pub fn initial(self) -> char {
        char::from(<&str>::from(self).as_bytes()[0])
    }
}

impl ChannelChoice {
    /// `None` for `auto`.
    pub fn channel(self) -> Option<Channel> {
        <&str>::from(self).parse().ok()
    }
}

impl From<Channel> for ChannelChoice {
    fn from(channel: Channel) -> Self {
        <&str>::from(channel).parse().unwrap_or(Self::Auto)
    }
}

impl Target {
    pub fn phone(typed: &str, default_region: Option<&str>) -> Result<Self, TargetProblem> {
        let (address, masked, line) = phone::parse(typed, default_region)?;
        Ok(Self { address, masked, line: Some(line) })
    }

    pub fn email(typed: &str) -> Result<Self, TargetProblem> {
        let address = email::parse(typed)?;
        Ok(Self { masked: email::mask(&address), address, line: None })
    }

    /// For a field that takes either kind.
    pub fn either(typed: &str, default_region: Option<&str>) -> Result<Self, TargetProblem> {
        if typed.contains(['@', '＠']) { Self::email(typed) } else { Self::phone(typed, default_region) }
    }

    /// From a body's `phone` and `email`, of which exactly one must be filled in.
    pub fn from_fields(
        phone: Option<&str>,
        email: Option<&str>,
        default_region: Option<&str>,
    ) -> Result<Self, Error> {
        let invalid = |field| move |problem| Error::InvalidTarget { field, problem };
        // A form with both boxes sends the unused one empty.
        let filled = |text: Option<&str>| text.is_some_and(|text| !text.trim().is_empty());
        match (phone, email) {
            _ if filled(phone) && filled(email) => Err(Error::bad("phone", Problem::BothTargets)),
            (Some(phone), _) if !filled(email) => {
                Self::phone(phone, default_region).map_err(invalid("phone"))
            }
            (_, Some(email)) => Self::email(email).map_err(invalid("email")),
            _ => Err(Error::bad("phone", Problem::NoTarget)),
        }
    }

    /// E.164, or a lower-case ASCII address. Never log it.
    pub fn address(&self) -> &str {
        &self.address
    }

    pub fn masked(&self) -> &str {
        &self.masked
    }

    /// An address's domain, in Punycode.
    pub fn domain(&self) -> Option<&str> {
        self.address.split_once('@').map(|(_, domain)| domain)
    }

    /// What all spellings of this inbox have in common, at a well-known provider.
    pub fn inbox(&self) -> Option<String> {
        crate::inbox::of(&self.address)
    }

    pub fn line(&self) -> Option<&Line> {
        self.line.as_ref()
    }

    pub fn is_phone(&self) -> bool {
        self.line.is_some()
    }

    /// The name of the request field that holds this kind of target.
    pub fn field(&self) -> &'static str {
        if self.is_phone() { "phone" } else { "email" }
    }

    pub fn default_channel(&self) -> Channel {
        if self.is_phone() { Channel::Sms } else { Channel::Email }
    }

    pub fn suits(&self, channel: Channel) -> bool {
        self.is_phone() != (channel == Channel::Email)
    }
}

impl fmt::Debug for Target {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.masked)
    }
}
