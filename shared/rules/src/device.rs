//! The device token, which says "this browser once proved this target". It opens nothing.

use crate::keyring::Keyring;
use crate::target::Target;
use crate::time::{DAY, Timestamp};

const LIFETIME: u32 = 180 * DAY;
/// A browser cannot tell which spellings are one target, so it may send several tokens with spaces between.
const MOST_OFFERED: usize = 8;

#[derive(Clone)]
pub struct Device {
    pub id: String,
    pub issued_at: Timestamp,
}

impl Device {
    pub fn token(&self, keyring: &Keyring, target: &Target) -> String {
        let claim = format!("{}~{}", self.id, self.issued_at.0);
        format!("{claim}~{}", keyring.hash(&["device", target.address(), &claim]))
    }

    /// `None` for a token that is foreign, expired or malformed.
    pub fn read(keyring: &Keyring, offered: Option<&str>, target: &Target, now: Timestamp) -> Option<Self> {
        let read = |token: &str| {
            let (claim, tag) = token.rsplit_once('~')?;
            let (id, issued_at) = claim.split_once('~')?;
            let device = Self { id: id.to_owned(), issued_at: Timestamp(issued_at.parse().ok()?) };
            let is_ours = keyring.hash_matches(&["device", target.address(), claim], tag);
            (is_ours && device.issued_at.plus(LIFETIME) > now).then_some(device)
        };
        offered?.split_whitespace().take(MOST_OFFERED).filter_map(read).max_by_key(|device| device.issued_at)
    }
}
