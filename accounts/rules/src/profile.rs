//! What describes an account's owner, and opens nothing.
//!
//! It is stored beside the account and not in it, since a release that does not know it would drop it.

use rules::Error;
use rules::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::metadata::{Metadata, Object, Whose};

pub const NICKNAME_LENGTH: usize = 64;

#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Profile {
    /// Rises with every change to the user object.
    pub version: u64,
    pub updated_at: Option<Timestamp>,
    /// The language of notices.
    pub locale: Option<String>,
    pub app_metadata: Metadata,
    pub user_metadata: Metadata,
}

/// What is absent stays as it is.
#[derive(Default)]
pub struct Edits {
    pub nickname: Option<String>,
    pub locale: Option<String>,
    pub app_metadata: Option<Object>,
    pub user_metadata: Option<Object>,
}

impl Profile {
    /// All but the nickname, which the account itself holds.
    pub(crate) fn edit(&mut self, edits: &Edits) -> Result<(), Error> {
        self.locale = edits.locale.clone().or(self.locale.take());
        edits.app_metadata.iter().try_for_each(|patch| self.app_metadata.patch(patch, Whose::App))?;
        edits.user_metadata.iter().try_for_each(|patch| self.user_metadata.patch(patch, Whose::User))
    }
}

/// A name from elsewhere, on one line and cut to length. It is not worth refusing an account for.
pub fn nickname_from(name: &str) -> Option<String> {
    let words: Vec<&str> = name.split(char::is_control).map(str::trim).filter(|it| !it.is_empty()).collect();
    let name: String = words.join(" ").chars().take(NICKNAME_LENGTH).collect();
    Some(name.trim_end().to_owned()).filter(|name| !rules::typed::visible(name).is_empty())
}
