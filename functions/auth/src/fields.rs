//! The kinds of field that only these routes have.

use accounts::account::Onboarding;
use accounts::factors::IdentityProvider;
use accounts::metadata::Object;
use accounts::sign_in::{Credential, Password};
use api::{FromField, text_of};
use rules::error::{Forbidden, Problem};
use rules::{Error, typed};
use serde_json::Value;
use strum::VariantNames;

pub struct OfferedPassword(pub Password);

pub struct NewPassword(pub Password);

/// Where leaving the field out means no change, an empty one is too short and not absent.
pub struct ChangedPassword(pub Password);

pub struct Nickname(pub String);
pub struct Language(pub String);
pub struct Patch(pub Object);
pub struct BrowsersCredential(pub Credential);
pub struct Provider(pub IdentityProvider);

pub struct OnboardingStatus(pub Onboarding);

/// A field that is refused, since ignoring it would look like success.
pub struct NotAllowed;

impl FromField for OfferedPassword {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        Ok(Self(Password::offered(text_of(name, value)?)))
    }
}

impl FromField for NewPassword {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        Password::chosen(text_of(name, value)?).map(Self)
    }
}

impl FromField for ChangedPassword {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        Password::chosen(text_of(name, value)?).map(Self)
    }
}

impl FromField for Nickname {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let text = text_of(name, value)?.trim();
        if text.contains(char::is_control) || typed::visible(text).is_empty() {
            return Err(Error::bad(name, Problem::NotOneLine));
        }
        Ok(Self(text.to_owned()))
    }
}

impl FromField for Language {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        runtime::languages::tag(text_of(name, value)?)
            .map(Self)
            .ok_or(Error::bad(name, Problem::NotALanguage))
    }
}

impl FromField for Patch {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        value.as_object().cloned().map(Self).ok_or(Error::bad(name, Problem::FieldNotAnObject))
    }
}

impl FromField for OnboardingStatus {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let unknown = |_| Error::bad(name, Problem::UnknownValue { allowed: Onboarding::VARIANTS });
        text_of(name, value)?.parse().map(Self).map_err(unknown)
    }
}

impl FromField for BrowsersCredential {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        serde_json::from_value(value.clone()).map(Self).map_err(|_| Error::bad(name, Problem::NotACredential))
    }
}

impl FromField for Provider {
    fn from_field(name: &'static str, value: &Value) -> Result<Self, Error> {
        let unknown = |_| Error::bad(name, Problem::UnknownValue { allowed: IdentityProvider::VARIANTS });
        text_of(name, value)?.parse().map(Self).map_err(unknown)
    }
}

impl FromField for NotAllowed {
    const EMPTY_IS_ABSENT: bool = false;

    fn from_field(_: &'static str, _: &Value) -> Result<Self, Error> {
        Err(Error::Forbidden(Forbidden::NotAllowed))
    }
}
