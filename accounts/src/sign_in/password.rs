//! Passwords: what is allowed, and how they are hashed.

use argon2::{Algorithm, Argon2, Params, PasswordHasher, Version};
use icu_normalizer::ComposingNormalizerBorrowed;
use rules::Error;
use rules::error::Weakness;
use runtime::{log, random};

use super::hashes::Hash;

const LENGTHS: std::ops::RangeInclusive<usize> = 8..=128;
// OWASP's Password Storage Cheat Sheet: 19 MiB, two passes, one lane.
const MEMORY_KIB: u32 = 19 * 1024;
const PASSES: u32 = 2;

/// In NFKC, so that one password is the same from every keyboard. It has no `Debug`.
#[derive(Clone)]
pub struct Password {
    normal: String,
    /// An imported hash was made from this.
    as_typed: String,
}

impl Password {
    pub fn offered(text: &str) -> Self {
        Self {
            normal: ComposingNormalizerBorrowed::new_nfkc().normalize(text).into_owned(),
            as_typed: text.to_owned(),
        }
    }

    /// A new password. There is no rule on what it is made of.
    pub fn chosen(text: &str) -> Result<Self, Error> {
        let password = Self::offered(text);
        if !LENGTHS.contains(&password.normal.chars().count()) {
            return Err(Error::WeakPassword(Weakness::Length));
        }
        let is_common = [password.normal.clone(), password.normal.to_lowercase()]
            .iter()
            .any(passwords::analyzer::is_common_password);
        if is_common { Err(Error::WeakPassword(Weakness::Common)) } else { Ok(password) }
    }

    pub async fn hash(&self) -> Result<String, Error> {
        self.hash_with(&new_salt()).await
    }

    pub async fn hash_with(&self, salt: &str) -> Result<String, Error> {
        let salt = salt.to_owned();
        self.with_argon2(move |argon2, bytes| {
            Some(argon2.hash_password_with_salt(bytes, salt.as_bytes()).ok()?.to_string())
        })
        .await
    }

    /// With no hash to compare, it does the same work and says no.
    pub async fn matches(&self, hash: Option<&str>) -> Result<bool, Error> {
        let is_right = self.matches_as_is(hash).await?;
        if is_right || self.as_typed == self.normal {
            return Ok(is_right);
        }
        Self { normal: self.as_typed.clone(), ..self.clone() }.matches_as_is(hash).await
    }

    async fn matches_as_is(&self, hash: Option<&str>) -> Result<bool, Error> {
        let Some(hash) = hash.map(str::to_owned) else { return self.hash().await.map(|_| false) };
        self.with_argon2(move |_, bytes| Some(Hash::read(&hash).is_ok_and(|hash| hash.is_of(bytes)))).await
    }

    /// A hash of our own kind, if `hash` is an imported one of another. A hash that has not read the whole password
    /// stays, or a slip in the rest would become the password.
    pub async fn upgrade(&self, hash: &str) -> Result<Option<String>, Error> {
        let is_ours = hash.starts_with(&format!("$argon2id$v=19$m={MEMORY_KIB},t={PASSES},p=1$"));
        let has_read_all = |hash: Hash| hash.reads_all_of(&self.normal) && hash.reads_all_of(&self.as_typed);
        if is_ours || !Hash::read(hash).is_ok_and(has_read_all) {
            return Ok(None);
        }
        self.hash().await.map(Some)
    }

    async fn with_argon2<T: Send + 'static>(
        &self,
        work: impl FnOnce(Argon2, &[u8]) -> Option<T> + Send + 'static,
    ) -> Result<T, Error> {
        log::note_password_hash();
        let password = self.normal.clone();
        let argon2 = || {
            Params::new(MEMORY_KIB, PASSES, 1, None)
                .ok()
                .map(|params| Argon2::new(Algorithm::Argon2id, Version::V0x13, params))
        };
        tokio::task::spawn_blocking(move || work(argon2()?, password.as_bytes()))
            .await
            .ok()
            .flatten()
            .ok_or(Error::Unavailable)
    }
}

pub fn new_salt() -> String {
    random::secret()
}
