//! Where an account's ways in came from, and what was ended one by one. `endings` judges by it.
//!
//! It is stored beside the account and not in it. A release that dropped it would bring ended sign-ins back.

use rules::stored::AsRead;
use rules::time::Timestamp;
use serde::{Deserialize, Serialize};

use crate::ways_in::{Origin, WayIn};

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Lineage {
    pub revision: String,
    #[serde(skip_serializing)]
    pub as_read: AsRead,
    /// A way in that is not listed came from nothing that could end it.
    pub(crate) origins: Vec<Origin>,
    /// The ways in that were removed in this generation.
    pub(crate) removals: Vec<Removal>,
    /// The trusted devices that were ended since the last change of credentials.
    pub(crate) ended_trusts: Vec<String>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Removal {
    pub way_in: WayIn,
    /// `Factors::changes` once it had gone.
    pub changes: u32,
    pub at: Timestamp,
}
