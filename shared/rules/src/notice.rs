//! A message with no code, which tells someone of a change to their account.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::digest::fingerprint;
use crate::tally::Window;
use crate::target::Target;
use crate::time::{DAY, MINUTE};

/// For notices to one target that say the same.
pub const SAME_WORDS: [Window; 1] = [Window { max: 1, seconds: 15 * MINUTE }];
/// For notices to one target from one template. Each template has its own count, so none can crowd another out.
pub const SAME_KIND: [Window; 1] = [Window { max: 5, seconds: DAY }];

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

    /// The same for every notice to this target from this template.
    pub fn kind(&self) -> String {
        fingerprint(&[self.target.address(), &self.template])
    }

    /// The same for those that also have these details. The language is left out, since the caller chooses it.
    pub fn words(&self) -> String {
        let details = serde_json::to_string(&self.details).expect("details are plain data");
        fingerprint(&[&self.kind(), &details])
    }
}
