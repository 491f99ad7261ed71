//! What a sign-in has shown so far. A ticket carries it from the first factor to the second.

use account_rules::factors::Identity;
use account_rules::method::{AuthProvider, Method, SecondStep};
use account_rules::ways_in::WayIn;
use serde::{Deserialize, Serialize};

use crate::members::Bearer;

#[derive(Clone, Serialize, Deserialize)]
pub struct Evidence {
    pub method: Method,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub way_in: Option<WayIn>,
    #[serde(default)]
    pub device_id: Option<String>,
    /// Whether the device proved the account's phone, and not its address.
    #[serde(default)]
    pub by_phone: bool,
    /// An identity that came by the account's address. It is linked only once the whole sign-in is admitted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub joins: Option<Identity>,
    /// An address that an identity's provider once verified, and that no account has.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub address_to_confirm: Option<String>,
    /// Whether it makes the account of an address whose registration was never confirmed.
    #[serde(skip)]
    pub drops_password: bool,
    /// The sign-in that this one confirms, and takes the place of.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub replaces: Option<Bearer>,
    /// The trusted device that it was let in by, or is to be given.
    #[serde(skip)]
    pub trust: Option<String>,
}

impl Evidence {
    pub fn new(provider: AuthProvider, amr: &[&str], way_in: WayIn, device_id: String) -> Self {
        Self {
            method: Method::new(provider, amr),
            way_in: Some(way_in),
            device_id: Some(device_id),
            by_phone: false,
            joins: None,
            address_to_confirm: None,
            drops_password: false,
            replaces: None,
            trust: None,
        }
    }

    pub fn and(&self, step: SecondStep) -> Self {
        let mut both = self.clone();
        both.method.add(step);
        both
    }
}
