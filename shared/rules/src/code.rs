//! A code, as drawn or as typed.

use std::collections::BTreeSet;

use crate::error::Problem;
use crate::{Error, typed};

const MAX_TYPED_LENGTH: usize = 64;

/// Has no `Debug` or `Display`, so that it cannot slip into a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Code(String);

/// What a code can look like, which is no secret.
pub struct Shape {
    pub length: usize,
    pub characters: BTreeSet<char>,
}

impl Shape {
    /// For a code that a person or a trusted caller may have chosen, outside `alphabet`.
    pub fn of(length: usize, alphabet: &str, code: Option<&Code>, ignore_case: bool) -> Self {
        let mut characters: BTreeSet<char> = alphabet.chars().collect();
        if let Some(code) = code.filter(|code| !code.shape().characters.is_subset(&characters)) {
            characters.extend(('0'..='9').chain('a'..='z').chain('A'..='Z').chain(code.0.chars()));
        }
        if ignore_case {
            characters =
                characters.iter().flat_map(|c| [c.to_ascii_lowercase(), c.to_ascii_uppercase()]).collect();
        }
        Self { length, characters }
    }
}

impl Code {
    pub fn drawn(text: String) -> Self {
        Self(text)
    }

    /// A trusted caller's own. It is 4 to 10 letters or digits, so that it cannot carry words or a link.
    pub fn chosen(text: &str) -> Option<Self> {
        let is_code = (4..=10).contains(&text.len()) && text.bytes().all(|c| c.is_ascii_alphanumeric());
        is_code.then(|| Self(text.to_owned()))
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

    /// This one's own characters, which are as secret as it is.
    pub fn shape(&self) -> Shape {
        Shape { length: self.0.len(), characters: self.0.chars().collect() }
    }

    pub fn reveal(&self) -> &str {
        &self.0
    }
}
