//! Registrations that wait for their address to be proved. They own nothing: anyone can register any address.

use rules::stored::AsRead;
use rules::time::{DAY, Timestamp};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

const KEPT: usize = 20;

/// All of one address's. They expire together, so that an old one never comes to look like the only one.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Registrations {
    pub revision: String,
    #[serde(default, skip_serializing)]
    pub as_read: AsRead,
    /// Shared, so that a login checks them all with one hash, and its cost does not tell how many there are.
    pub salt: String,
    /// Newest first.
    pub pending: Vec<Registration>,
    pub expires_at: Timestamp,
    /// Whether an earlier one has lapsed or been discarded. Whoever made that may be the one who gives the code.
    #[serde(default)]
    pub follows_another: bool,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Registration {
    pub id: Uuid,
    pub password_hash: String,
    pub network: Option<String>,
    /// When it was counted against its network.
    #[serde(default)]
    pub counted_at: Option<Timestamp>,
}

impl Registrations {
    pub fn live(&self, now: Timestamp) -> &[Registration] {
        if self.expires_at > now { &self.pending } else { &[] }
    }

    pub fn add(&mut self, registration: Registration, now: Timestamp) {
        self.pending = std::iter::once(registration).chain(self.live(now).iter().cloned()).collect();
        if self.pending.len() > KEPT {
            // The oldest of the busiest network goes, so that a flood pushes out only its own.
            let from_same = |place: &usize| {
                self.pending.iter().filter(|other| other.network == self.pending[*place].network).count()
            };
            self.pending.remove((0..self.pending.len()).max_by_key(from_same).unwrap_or_default());
        }
        self.expires_at = now.plus(DAY);
    }

    /// The registration whose password the prover of the address may be taken to have chosen.
    pub fn of_prover(
        &self,
        id: Option<Uuid>,
        network: Option<&str>,
        now: Timestamp,
    ) -> Option<&Registration> {
        match (id, self.live(now)) {
            (Some(id), all) => all.iter().find(|registration| registration.id == id),
            (None, [only])
                if !self.follows_another && network.is_some() && only.network.as_deref() == network =>
            {
                Some(only)
            }
            (None, _) => None,
        }
    }
}
