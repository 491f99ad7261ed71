//! The RSA key that signs access tokens for systems which take no ES256.

use std::sync::OnceLock;

use aws_lc_rs::encoding::{AsDer, Pkcs8V1Der};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize, PublicKeyComponents};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::prelude::{BASE64_STANDARD, BASE64_URL_SAFE_NO_PAD, Engine as _};
use jsonwebtoken::DecodingKey;
use serde::Serialize;
use serde_json::{Value, json};

use crate::digest::fingerprint;

/// Unlike the ES256 key it is stored, because finding its primes takes too long for a cold start.
pub struct RsaKey {
    text: String,
    /// Parsed on first use: most requests meet no RS256 token.
    parsed: OnceLock<Option<Parsed>>,
}

struct Parsed {
    pair: KeyPair,
    public: RsaJwk,
}

/// A public RSA key (RFC 7517).
#[derive(Clone, Serialize)]
pub struct RsaJwk {
    kty: &'static str,
    alg: &'static str,
    #[serde(rename = "use")]
    usage: &'static str,
    pub(crate) kid: String,
    n: String,
    e: String,
}

impl RsaKey {
    /// `text` is PKCS#8 in Base64, with or without PEM's first and last lines.
    pub fn new(text: &str) -> Self {
        Self { text: text.to_owned(), parsed: OnceLock::new() }
    }

    /// The text of a new key.
    pub fn generate() -> String {
        let pair = KeyPair::generate(KeySize::Rsa2048).expect("the system has randomness");
        let pkcs8: Pkcs8V1Der = pair.as_der().expect("a new key can be encoded");
        BASE64_STANDARD.encode(pkcs8.as_ref())
    }

    /// `None` if the text is no key.
    pub fn public(&self) -> Option<&RsaJwk> {
        Some(&self.parsed()?.public)
    }

    pub(crate) fn decoding_key(&self) -> Option<DecodingKey> {
        self.public().and_then(|key| DecodingKey::from_rsa_components(&key.n, &key.e).ok())
    }

    /// Not by the JWT library, which would parse the key again for each token.
    pub(crate) fn sign(&self, claims: &Value) -> Option<String> {
        let Parsed { pair, public } = self.parsed()?;
        let header = json!({"typ": "JWT", "alg": public.alg, "kid": public.kid});
        let signed = [&header, claims].map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
        let mut signature = vec![0; pair.public_modulus_len()];
        pair.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature).ok()?;
        Some(format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature)))
    }

    fn parsed(&self) -> Option<&Parsed> {
        self.parsed.get_or_init(|| parse(&self.text)).as_ref()
    }
}

fn parse(text: &str) -> Option<Parsed> {
    let body: String = text.split("-----").nth(2).unwrap_or(text).split_whitespace().collect();
    let pair = KeyPair::from_pkcs8(&BASE64_STANDARD.decode(body).ok()?).ok()?;
    let PublicKeyComponents::<Vec<u8>> { n, e } = pair.public_key().into();
    let (n, e) = (BASE64_URL_SAFE_NO_PAD.encode(n), BASE64_URL_SAFE_NO_PAD.encode(e));
    let public = RsaJwk { kty: "RSA", alg: "RS256", usage: "sig", kid: fingerprint(&[&n, &e]), n, e };
    Some(Parsed { pair, public })
}
