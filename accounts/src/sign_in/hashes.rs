//! The kinds of password hash that a login can check: our own Argon2, and those that an import brings.

use std::collections::BTreeMap;
use std::num::NonZeroU32;

use argon2::{Argon2, PasswordVerifier};
use aws_lc_rs::cipher::{AES_256, EncryptingKey, EncryptionContext, UnboundCipherKey};
use aws_lc_rs::constant_time::verify_slices_are_equal;
use aws_lc_rs::pbkdf2;

use super::any_base64;

// At these an imported hash takes about a second.
const MOST_BCRYPT_COST: u32 = 14;
const MOST_MEMORY_KIB: u64 = 256 * 1024;
const MOST_KIB_PASSES: u64 = 1024 * 1024;
const MOST_PBKDF2_ROUNDS: u64 = 3_000_000;

const LONGEST_TEXT: usize = 512;
/// Some other password could match a shorter one by chance.
const SHORTEST_DIGEST: usize = 16;
const BCRYPT_READS: usize = 72;

const UNKNOWN: &str = "its password hash is not bcrypt, Argon2, PBKDF2 or scrypt";
const DAMAGED: &str = "its password hash is damaged";
const COSTLY: &str = "its password hash's cost would stall a login";

pub enum Hash<'a> {
    Argon2(&'a str),
    Bcrypt(&'a str),
    Pbkdf2 {
        algorithm: pbkdf2::Algorithm,
        rounds: NonZeroU32,
        salt: Vec<u8>,
        digest: Vec<u8>,
    },
    /// Firebase's digest is its project's `signer_key`, encrypted under what scrypt gives.
    Scrypt {
        cost: scrypt::Params,
        salt: Vec<u8>,
        digest: Vec<u8>,
        signer_key: Option<Vec<u8>>,
    },
}

impl<'a> Hash<'a> {
    /// Says why a login could not use `text`, if it could not.
    pub fn read(text: &'a str) -> Result<Self, &'static str> {
        if text.len() > LONGEST_TEXT {
            return Err(DAMAGED);
        }
        match text.split('$').collect::<Vec<_>>()[..] {
            ["", "2a" | "2b" | "2y", ..] => bcrypt(text),
            ["", name, ..] if name.starts_with("argon2") => argon2(text),
            ["", name, options, salt, digest] if let Some(function) = name.strip_prefix("pbkdf2") => {
                let rounds = Options::of(options).get("i").unwrap_or(options);
                pbkdf2(function, rounds, bytes(salt)?, digest)
            }
            ["", "scrypt", options, salt, digest] => {
                scrypt(&Options::of(options), "ln", bytes(salt)?, digest, None)
            }
            ["", "fbscrypt", options, salt, digest] => {
                let options = Options::of(options);
                let salt = [bytes(salt)?, bytes(options.get("ss").unwrap_or_default())?].concat();
                scrypt(&options, "n", salt, digest, Some(bytes(options.get("sk").ok_or(DAMAGED)?)?))
            }
            // Django's. Its salt is text, and it puts a name of its own before the other kinds.
            [name, rounds, salt, digest] if let Some(function) = name.strip_prefix("pbkdf2") => {
                pbkdf2(function, rounds, salt.into(), digest)
            }
            [name @ "argon2", _, ..] => argon2(&text[name.len()..]),
            [name @ "bcrypt", "", ..] => bcrypt(&text[name.len() + 1..]),
            _ => Err(UNKNOWN),
        }
    }

    pub fn is_of(&self, password: &[u8]) -> bool {
        let is_equal = match self {
            Self::Argon2(hash) => Argon2::default().verify_password(password, *hash).is_ok(),
            Self::Bcrypt(hash) => bcrypt::verify(password, hash).unwrap_or(false),
            Self::Pbkdf2 { algorithm, rounds, salt, digest } => {
                pbkdf2::verify(*algorithm, *rounds, salt, password, digest).is_ok()
            }
            Self::Scrypt { cost, salt, digest, signer_key } => {
                scrypt_digest(password, salt, cost, signer_key.as_deref(), digest.len())
                    .is_some_and(|derived| verify_slices_are_equal(&derived, digest).is_ok())
            }
        };
        // Some services store the empty password's hash for a user who has none. Every kind but Argon2 pads a
        // password with NULs, so a run of them would pass for the empty one.
        let may_be_padding = password.contains(&0) && !matches!(self, Self::Argon2(_));
        is_equal && !password.is_empty() && !may_be_padding
    }

    /// Whether a match shows that `password` is the right one to its last character.
    pub fn reads_all_of(&self, password: &str) -> bool {
        !matches!(self, Self::Bcrypt(_)) || password.len() < BCRYPT_READS
    }
}

/// Such as `ln=14,r=8,p=1`.
struct Options<'a>(BTreeMap<&'a str, &'a str>);

impl<'a> Options<'a> {
    fn of(text: &'a str) -> Self {
        Self(text.split(',').filter_map(|option| option.split_once('=')).collect())
    }

    fn get(&self, name: &str) -> Option<&'a str> {
        self.0.get(name).copied()
    }

    fn number(&self, name: &str) -> Result<u8, &'static str> {
        self.get(name).and_then(|text| text.parse().ok()).filter(|number| *number > 0).ok_or(DAMAGED)
    }
}

/// Passlib writes a full stop for a plus.
fn bytes(text: &str) -> Result<Vec<u8>, &'static str> {
    any_base64::decode(&text.replace('.', "+")).ok_or(DAMAGED)
}

fn digest(text: &str) -> Result<Vec<u8>, &'static str> {
    Some(bytes(text)?).filter(|digest| digest.len() >= SHORTEST_DIGEST).ok_or(DAMAGED)
}

fn is_affordable(memory_kib: u64, passes: u64) -> bool {
    memory_kib <= MOST_MEMORY_KIB && memory_kib * passes <= MOST_KIB_PASSES
}

fn bcrypt(text: &str) -> Result<Hash<'_>, &'static str> {
    let cost = text.parse::<bcrypt::HashParts>().map_err(|_| DAMAGED)?.get_cost();
    (4..=MOST_BCRYPT_COST).contains(&cost).then_some(Hash::Bcrypt(text)).ok_or(COSTLY)
}

fn argon2(text: &str) -> Result<Hash<'_>, &'static str> {
    let parsed = argon2::PasswordHash::new(text)
        .ok()
        .filter(|it| it.hash.is_some() && argon2::Algorithm::try_from(it.algorithm.as_str()).is_ok());
    let cost = parsed.and_then(|it| argon2::Params::try_from(&it).ok()).ok_or(DAMAGED)?;
    is_affordable(cost.m_cost().into(), cost.t_cost().into()).then_some(Hash::Argon2(text)).ok_or(COSTLY)
}

fn pbkdf2(function: &str, rounds: &str, salt: Vec<u8>, encoded: &str) -> Result<Hash<'static>, &'static str> {
    let (algorithm, block_length) = match function.trim_start_matches(['-', '_']) {
        "" | "sha1" => (pbkdf2::PBKDF2_HMAC_SHA1, 20),
        "sha256" => (pbkdf2::PBKDF2_HMAC_SHA256, 32),
        "sha384" => (pbkdf2::PBKDF2_HMAC_SHA384, 48),
        "sha512" => (pbkdf2::PBKDF2_HMAC_SHA512, 64),
        _ => return Err(UNKNOWN),
    };
    let (rounds, digest): (NonZeroU32, _) = (rounds.parse().map_err(|_| DAMAGED)?, digest(encoded)?);
    let work = u64::from(rounds.get()) * digest.len().div_ceil(block_length) as u64;
    (work <= MOST_PBKDF2_ROUNDS).then_some(Hash::Pbkdf2 { algorithm, rounds, salt, digest }).ok_or(COSTLY)
}

fn scrypt(
    options: &Options,
    name_of_log_n: &str,
    salt: Vec<u8>,
    encoded: &str,
    signer_key: Option<Vec<u8>>,
) -> Result<Hash<'static>, &'static str> {
    let (log_n, r, p) = (options.number(name_of_log_n)?, options.number("r")?, options.number("p")?);
    // It takes 128 bytes for each of r times 2 to the power of log_n, and goes over them twice.
    if !is_affordable((u64::from(r) << log_n.min(32)) / 8, 2 * u64::from(p)) {
        return Err(COSTLY);
    }
    let cost = scrypt::Params::new(log_n, r.into(), p.into()).map_err(|_| DAMAGED)?;
    Ok(Hash::Scrypt { cost, salt, digest: digest(encoded)?, signer_key })
}

fn scrypt_digest(
    password: &[u8],
    salt: &[u8],
    cost: &scrypt::Params,
    signer_key: Option<&[u8]>,
    length: usize,
) -> Option<Vec<u8>> {
    let mut derived = vec![0; signer_key.map_or(length, |_| 32)];
    scrypt::scrypt(password, salt, cost, &mut derived).ok()?;
    let Some(mut signed) = signer_key.map(<[u8]>::to_vec) else { return Some(derived) };
    let key = EncryptingKey::ctr(UnboundCipherKey::new(&AES_256, &derived).ok()?).ok()?;
    key.less_safe_encrypt(&mut signed, EncryptionContext::Iv128([0; 16].into())).ok()?;
    Some(signed)
}
