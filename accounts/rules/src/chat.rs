//! Where one person's conversation with the Telegram bot stands, and how fast they may write.

use rules::stored::AsRead;
use rules::target::Target;
use rules::time::{DAY, MINUTE, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

const PER_MINUTE: u32 = 20;
const PER_DAY: u32 = 500;

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Chat {
    pub step: Step,
    pub expires_at: Timestamp,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "name", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Step {
    /// Waiting for an address or a contact.
    Pending,
    CodeSent {
        target: Target,
        challenge_id: Uuid,
        code_length: usize,
    },
    /// Kept for a while, so that a code which is sent again is not passed on to the app.
    Verified {
        code_length: usize,
    },
    /// After a bare `/link`, waiting for the person's own contact.
    LinkByContact,
    /// Waiting for a yes. `link` is the token's fingerprint.
    ConfirmLink {
        user_id: Uuid,
        link: String,
    },
}

/// Each count runs from the first message after its last span ended.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Pace {
    pub revision: String,
    #[serde(default, skip_serializing, rename = "asRead")]
    pub as_read: AsRead,
    minute: (Timestamp, u32),
    day: (Timestamp, u32),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    Answer,
    SlowDown,
    Drop,
}

impl Pace {
    pub fn admit(&mut self, now: Timestamp) -> Admission {
        for ((ends_at, count), span) in [(&mut self.minute, MINUTE), (&mut self.day, DAY)] {
            if *ends_at <= now {
                (*ends_at, *count) = (now.plus(span), 0);
            }
            *count += 1;
        }
        match self.minute.1 {
            _ if self.day.1 > PER_DAY => Admission::Drop,
            count if count <= PER_MINUTE => Admission::Answer,
            count if count == PER_MINUTE + 1 => Admission::SlowDown,
            _ => Admission::Drop,
        }
    }
}
