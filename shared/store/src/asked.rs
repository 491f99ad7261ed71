//! Which challenges a member or a Telegram user has asked for. The target may never become theirs, and an erasure
//! must still find their own challenge there, and nobody else's.

use rules::challenge::Purpose;
use rules::history::Past;
use rules::owner::Owner;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::{Key, Listing, Write};

/// A code lives a day at most, and its last record a week after that.
const KEPT_FOR: u32 = 8 * DAY;

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct Asked {
    pub challenge_id: Uuid,
    /// The target's fingerprint.
    pub target: String,
}

/// `None` unless the challenge is a person's.
pub fn note(owner: Option<&Owner>, purpose: &Purpose, now: Timestamp) -> Option<Write> {
    let key = Key::new(partition(owner?)?, format!("ASKED#{}", purpose.id));
    let asked = Asked { challenge_id: purpose.id, target: Past::of(&purpose.target, now).fingerprint };
    let write = Write::merge(key, &asked).owned_by(&Key::target_state(&purpose.target), "ASKED", now);
    Some(write.kept_until(now.plus(KEPT_FOR)))
}

pub(crate) fn by(owner: &Owner) -> Option<Listing> {
    Some(Listing::starting(partition(owner)?, "ASKED#"))
}

fn partition(owner: &Owner) -> Option<String> {
    match owner {
        Owner::Person(id) => Some(format!("PERSON#{id}")),
        Owner::Device(_) => None,
    }
}
