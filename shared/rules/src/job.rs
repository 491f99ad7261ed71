//! Work for later. A job is stored in the transaction that causes it, and the table's stream wakes the worker.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::history::Erasure;
use crate::notice::Notice;
use crate::sending::Sending;
use crate::target::Target;
use crate::time::{DAY, HOUR, Timestamp};

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Job {
    pub id: String,
    pub created_at: Timestamp,
    pub task: Task,
    /// The store writes this itself.
    #[serde(default, skip_serializing)]
    pub held_until: Timestamp,
    /// How many tries in a row have begun and never said how they went. The store writes this too.
    #[serde(default, skip_serializing)]
    pub unfinished: u32,
    /// Of an erasure that is in the middle of a pass.
    #[serde(default, skip_serializing)]
    pub progress: Option<Progress>,
}

/// How far one pass of an erasure has come.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Progress {
    /// Whether it began late enough for the index to list everything.
    pub is_last_pass: bool,
    pub parts_done: usize,
    /// Where the next part's listing goes on.
    pub after: Option<BTreeMap<String, String>>,
}

/// Each kind of work waits by itself, so that one kind's backlog holds up no other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Queue {
    Codes,
    Notices,
    Chats,
    Approvals,
    Erasures,
    Webhooks,
}

impl Queue {
    pub const ALL: [Self; 6] =
        [Self::Codes, Self::Notices, Self::Chats, Self::Approvals, Self::Erasures, Self::Webhooks];
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "camelCase", rename_all_fields = "camelCase")]
pub enum Task {
    /// Draw a code and send it.
    Send(Box<Sending>),
    /// A receipt said that this message did not arrive.
    Reroute { provider: String, message_id: String },
    /// Tell a provider that the code it carried was accepted. With none named, it is Twilio Verify.
    Approve {
        verification: String,
        #[serde(default)]
        provider: Option<String>,
    },
    /// Tell someone of a change to their account.
    Notice(Notice),
    /// Wrong guesses have locked this target. If an account has it, tell the owner.
    Locked {
        target: Target,
        /// Whoever guessed had passed a first factor.
        #[serde(default)]
        at_second_step: bool,
    },
    /// A reply that Telegram could not take yet: the body of `sendMessage`, as JSON text.
    Chat { body: String },
    /// Finish deleting an account's history.
    Erase(Erasure),
    /// `body` is the event, as the JSON text to post.
    Webhook { body: String },
}

impl Task {
    pub fn queue(&self) -> Queue {
        match self {
            Self::Send(_) | Self::Reroute { .. } => Queue::Codes,
            Self::Notice { .. } | Self::Locked { .. } => Queue::Notices,
            Self::Chat { .. } => Queue::Chats,
            Self::Approve { .. } => Queue::Approvals,
            Self::Erase(_) => Queue::Erasures,
            Self::Webhook { .. } => Queue::Webhooks,
        }
    }
}

impl Job {
    /// The pause doubles with the job's age, from 5 seconds to an hour. `None` once the job is a day old.
    /// The other side may ask for a longer pause, up to the end of that day.
    pub fn next_try(&self, now: Timestamp, asked: Option<Timestamp>) -> Option<Timestamp> {
        let age = self.created_at.seconds_until(now);
        let asked = asked.unwrap_or(now).min(self.created_at.plus(DAY));
        (age < DAY).then(|| now.plus(age.clamp(5, HOUR)).max(asked))
    }
}
