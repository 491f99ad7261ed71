//! A code, as drawn or as typed.

use crate::Error;
use crate::error::Problem;
use crate::typed;

const MAX_TYPED_LENGTH: usize = 64;

/// Has no `Debug` or `Display`, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Code(String);

impl Code {
    pub fn drawn(text: String) -> Self {
        Self(text)
    }

    /// Accepts spaces, dashes, invisible marks and any script's digits.
    pub fn typed(field: &'static str, text: &str) -> Result<Self, Error> {
        if text.chars().count() > MAX_TYPED_LENGTH {
            return Err(Error::bad(field, Problem::TooLong { limit: MAX_TYPED_LENGTH }));
        }
        let code: String =
            typed::visible(text).chars().filter(|c| !typed::is_spacer(*c)).map(typed::ascii_digit).collect();
        if code.is_empty() { Err(Error::bad(field, Problem::Missing)) } else { Ok(Self(code)) }
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}
