//! A message with no code, which tells someone of a change to their account.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::target::Target;

#[derive(Clone, Serialize, Deserialize)]
pub struct Notice {
    pub target: Target,
    pub template: String,
    pub locale: String,
    /// Each is a variable of the template. A template tests it with `is defined`, since an earlier release gives none.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub details: Details,
}

pub type Details = BTreeMap<String, Detail>;

#[derive(Clone, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Detail {
    Text(String),
    List(Vec<String>),
}

impl Notice {
    pub fn new(target: &Target, template: &str, locale: &str) -> Self {
        let (template, locale) = (template.to_owned(), locale.to_owned());
        Self { target: target.clone(), template, locale, details: Details::new() }
    }
}
