//! A user's password hash, in a form that a login can check.

use accounts::sign_in::Hash;
use base64::prelude::{BASE64_STANDARD_NO_PAD, Engine as _};
use serde_json::Value;

use super::cells::Cells;

pub const COLUMNS: [&str; 5] =
    ["passwordhash", "encryptedpassword", "hashedpassword", "passworddigest", "password"];

const NEEDS_CONFIG: &str = "its password hash needs --firebase-hash-config";
const UNKNOWN: &str = "its password hash is of a kind, or has options, that we cannot check";

/// A Firebase project's "password hash parameters".
pub struct FirebaseConfig {
    signer_key: String,
    salt_separator: String,
    rounds: String,
    mem_cost: String,
}

impl FirebaseConfig {
    /// As the console shows them, or as JSON.
    pub fn read(text: &str) -> Option<Self> {
        let value = |name: &str| {
            let rest = text.split_once(name)?.1.trim_start_matches(['"', ':', ' ']);
            rest.split(['"', ',', '}', '\n']).next().map(|value| value.trim().to_owned())
        };
        let config = Self {
            signer_key: value("signer_key")?,
            salt_separator: value("salt_separator")?,
            rounds: value("rounds")?,
            mem_cost: value("mem_cost")?,
        };
        Hash::read(&config.hash("", &config.signer_key)).is_ok().then_some(config)
    }

    fn hash(&self, salt: &str, digest: &str) -> String {
        let Self { signer_key, salt_separator, rounds, mem_cost } = self;
        format!(
            "$fbscrypt$v=1,n={mem_cost},r={rounds},p=1,ss={salt_separator},sk={signer_key}${salt}${digest}"
        )
    }
}

/// `Err` says why the user has a password that we cannot check.
pub fn hash(cells: &Cells, firebase: Option<&FirebaseConfig>) -> Result<Option<String>, &'static str> {
    let hash = match cells.first(&COLUMNS) {
        None if cells.get("custompasswordhash").is_empty() => return Ok(None),
        None => of_auth0(&cells.json("custompasswordhash")).ok_or(UNKNOWN)?,
        // Django's mark for a user who has no password.
        Some(text) if text.starts_with('!') => return Ok(None),
        Some(digest) if cells.has("localid") => firebase.ok_or(NEEDS_CONFIG)?.hash(cells.get("salt"), digest),
        Some(text) => of_clerk(cells.get("passwordhasher"), text).ok_or(UNKNOWN)?,
    };
    Hash::read(&hash)?;
    Ok(Some(hash))
}

/// Clerk names the kind in a column of its own. In any other file the hash names it.
fn of_clerk(hasher: &str, text: &str) -> Option<String> {
    match (hasher, &text.split('$').collect::<Vec<_>>()[..]) {
        ("scrypt_firebase", &[digest, salt, signer_key, salt_separator, rounds, mem_cost]) => {
            let [signer_key, salt_separator, rounds, mem_cost] =
                [signer_key, salt_separator, rounds, mem_cost].map(str::to_owned);
            Some(FirebaseConfig { signer_key, salt_separator, rounds, mem_cost }.hash(salt, digest))
        }
        // It looks like Django's, but its salt is in Base64.
        ("pbkdf2_sha256", [_, rounds, salt, digest]) => {
            Some(format!("$pbkdf2-sha256$i={rounds}${salt}${digest}"))
        }
        ("" | "bcrypt" | "argon2i" | "argon2id" | "pbkdf2_sha256_django", _) => Some(text.to_owned()),
        _ => None,
    }
}

fn of_auth0(custom: &Value) -> Option<String> {
    if custom["password"]["encoding"].as_str().is_some_and(|encoding| encoding != "utf8") {
        return None;
    }
    match custom["algorithm"].as_str()? {
        "bcrypt" | "argon2" | "pbkdf2" if custom["salt"].is_null() => {
            Some(custom["hash"]["value"].as_str()?.to_owned())
        }
        "scrypt" => {
            let number = |name: &str, usual| custom[name].as_u64().unwrap_or(usual);
            let log_n = Some(number("cost", 16_384)).filter(|cost| cost.is_power_of_two())?.ilog2();
            let (r, p) = (number("blockSize", 8), number("parallelization", 1));
            let salt = if custom["salt"].is_null() { String::new() } else { in_base64(&custom["salt"])? };
            Some(format!("$scrypt$ln={log_n},r={r},p={p}${salt}${}", in_base64(&custom["hash"])?))
        }
        _ => None,
    }
}

/// One of Auth0's values, which names its own encoding.
fn in_base64(encoded: &Value) -> Option<String> {
    let text = encoded["value"].as_str()?;
    let hex_byte = |at: usize| u8::from_str_radix(text.get(at..at + 2)?, 16).ok();
    let bytes: Vec<u8> = match encoded["encoding"].as_str().unwrap_or("utf8") {
        "base64" => return Some(text.to_owned()),
        "hex" => (0..text.len()).step_by(2).map(hex_byte).collect::<Option<_>>()?,
        _ => text.into(),
    };
    Some(BASE64_STANDARD_NO_PAD.encode(bytes))
}
