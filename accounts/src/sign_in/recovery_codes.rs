//! The codes that stand in for a lost authenticator app.

use account_rules::account::Account;
use account_rules::factors::App;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use rules::code::Code;
use rules::idempotency::Idempotency;
use runtime::{Runtime, random};
use uuid::Uuid;

const COUNT: usize = 10;
/// None is easily taken for another. There are 32, so a random byte picks one evenly.
const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
const LENGTH: usize = 24;
const GROUP_LENGTH: usize = 6;

pub struct RecoveryCodes(pub Vec<String>);

impl RecoveryCodes {
    /// With a `key`, they are ones that a repeat derives again, since only their hashes are stored.
    pub fn new(runtime: &Runtime, key: Option<&Idempotency>) -> Self {
        let draw = |number| {
            let secret = key.map_or_else(random::secret, |it| {
                it.secret(&runtime.keyring, &format!("recovery code {number}"))
            });
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(secret).expect("a secret is 32 bytes in Base64url");
            let character = |byte: &u8| char::from(ALPHABET[usize::from(*byte) % ALPHABET.len()]);
            let groups =
                bytes[..LENGTH].chunks(GROUP_LENGTH).map(|group| group.iter().map(character).collect());
            groups.collect::<Vec<String>>().join("-")
        };
        Self((0..COUNT).map(draw).collect())
    }

    pub fn hashes(&self, user_id: Uuid) -> Vec<String> {
        self.0.iter().map(|code| App::hash_recovery_code(user_id, code)).collect()
    }

    /// Whether the account's unused codes are from this set.
    pub fn are_those_of(&self, account: &Account) -> bool {
        let first = account.factors.app.as_ref().and_then(|app| app.recovery_codes.first());
        first.is_some_and(|hash| self.hashes(account.id).contains(hash))
    }
}

pub fn could_be_one(code: &Code) -> bool {
    let plain = code.reveal().replace('-', "").to_ascii_lowercase();
    plain.len() == LENGTH && plain.bytes().all(|byte| ALPHABET.contains(&byte))
}
