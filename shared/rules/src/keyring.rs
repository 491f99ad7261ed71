//! The keys derived from the root secret: one that hashes codes, one that signs tokens, and one that seals text.
//!
//! New values use `OTP_SECRET`. Values made under `OTP_SECRET_PREVIOUS` are still accepted.
//! RSA keys, where there are any, sit beside them.

use std::sync::OnceLock;

use aws_lc_rs::aead::{AES_256_GCM, Aad, NONCE_LEN, Nonce, RandomizedNonceKey};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_FIXED_SIGNING, EcdsaKeyPair};
use aws_lc_rs::{agreement, hkdf, hmac};
use base64::Engine as _;
use base64::prelude::BASE64_URL_SAFE_NO_PAD;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::Error;
use crate::digest::{fingerprint, framed};
use crate::rsa_key::{RsaJwk, RsaKey};
use crate::time::Timestamp;

pub const MIN_SECRET_LENGTH: usize = 32;

pub struct Keyring {
    current: Root,
    previous: Option<Root>,
    rsa: Option<RsaKey>,
    previous_rsa: Option<RsaKey>,
}

/// The keys that one root secret gives.
pub struct Root {
    seed: hkdf::Prk,
    code_key: hmac::Key,
    /// Derived on first use: most requests sign nothing.
    signer: OnceLock<Signer>,
}

struct Signer {
    private: EcdsaKeyPair,
    public: Jwk,
    /// The first part of every JWT that it signs.
    header: String,
}

/// A public P-256 key (RFC 7517).
#[derive(Clone, Serialize, ToSchema)]
pub struct Jwk {
    kty: &'static str,
    crv: &'static str,
    alg: &'static str,
    #[serde(rename = "use")]
    usage: &'static str,
    kid: String,
    x: String,
    y: String,
}

#[derive(Serialize)]
#[serde(untagged)]
pub enum PublicKey {
    P256(Jwk),
    Rsa(RsaJwk),
}

impl Keyring {
    pub fn new(current: Root, previous: Option<Root>) -> Self {
        Self { current, previous, rsa: None, previous_rsa: None }
    }

    pub fn with_rsa(self, rsa: Option<RsaKey>, previous_rsa: Option<RsaKey>) -> Self {
        Self { rsa, previous_rsa, ..self }
    }

    pub fn signs_rs256(&self) -> bool {
        self.rsa.as_ref().and_then(RsaKey::public).is_some()
    }

    /// An RS256 JWT, if there is a key for it.
    pub fn sign_rs256(&self, claims: &Value) -> Option<String> {
        self.rsa.as_ref()?.sign(claims)
    }

    /// HMAC-SHA-256 of `parts`.
    pub fn hash(&self, parts: &[&str]) -> String {
        BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&self.current.code_key, &framed(parts)))
    }

    /// Compares in constant time.
    pub fn hash_matches(&self, parts: &[&str], hash: &str) -> bool {
        let (message, tag) = (framed(parts), BASE64_URL_SAFE_NO_PAD.decode(hash).unwrap_or_default());
        self.roots().fold(false, |found, root| found | hmac::verify(&root.code_key, &message, &tag).is_ok())
    }

    /// Encrypts `text` with AES-256-GCM, for someone else to hold until it is needed for `purpose`.
    pub fn seal(&self, purpose: &str, text: &str) -> Option<String> {
        let mut sealed = Vec::from(text);
        let nonce =
            self.current.sealing_key()?.seal_in_place_append_tag(Aad::from(purpose), &mut sealed).ok()?;
        Some(BASE64_URL_SAFE_NO_PAD.encode([nonce.as_ref(), &sealed[..]].concat()))
    }

    pub fn unseal(&self, purpose: &str, sealed: &str) -> Option<String> {
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(sealed).ok()?;
        let (nonce, rest) = bytes.split_first_chunk::<NONCE_LEN>()?;
        self.roots().find_map(|root| {
            let mut copy = rest.to_vec();
            let text =
                root.sealing_key()?.open_in_place(Nonce::from(nonce), Aad::from(purpose), &mut copy).ok()?;
            String::from_utf8(text.to_vec()).ok()
        })
    }

    /// An ES256 JWT. `jsonwebtoken` would parse and check the private key again for each one.
    pub fn sign(&self, claims: &impl Serialize) -> String {
        let Signer { private, header, .. } = self.current.signer();
        let message = format!("{header}.{}", jwt_part(claims));
        let signature = private.sign(&SystemRandom::new(), message.as_bytes()).expect("a P-256 key signs");
        format!("{message}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))
    }

    /// The claims of a JWT that we signed for `audience`. The issuer is pinned too, and each key to its
    /// algorithm, so no kind of token passes for another.
    pub fn read<T: DeserializeOwned>(
        &self,
        token: &str,
        issuer: &str,
        audience: &str,
        now: Timestamp,
    ) -> Result<T, Error> {
        let is_rsa = jsonwebtoken::decode_header(token).is_ok_and(|header| header.alg == Algorithm::RS256);
        let mut rules = Validation::new(if is_rsa { Algorithm::RS256 } else { Algorithm::ES256 });
        rules.set_issuer(&[issuer]);
        rules.set_audience(&[audience]);
        rules.set_required_spec_claims(&["iss", "aud", "exp"]);
        // The library would read the system's clock, and not ours.
        rules.validate_exp = false;
        let verify = |key: DecodingKey| jsonwebtoken::decode::<Value>(token, &key, &rules).ok();
        let verified = match is_rsa {
            true => self.rsa_keys().filter_map(RsaKey::decoding_key).find_map(verify),
            false => self.roots().filter_map(Root::decoding_key).find_map(verify),
        };
        let claims = verified.ok_or(Error::InvalidToken)?.claims;
        if claims["exp"].as_i64().is_none_or(|expiry| expiry <= now.epoch_seconds()) {
            return Err(Error::TokenExpired);
        }
        serde_json::from_value(claims).map_err(|_| Error::InvalidToken)
    }

    /// Whether a JWT says that we made it, which proves nothing.
    pub fn is_named_by(&self, token: &str, issuer: &str) -> bool {
        let part = |place| {
            let bytes = BASE64_URL_SAFE_NO_PAD.decode(token.split('.').nth(place)?).ok()?;
            serde_json::from_slice::<Value>(&bytes).ok()
        };
        part(1).is_some_and(|claims| claims["iss"] == issuer)
            || part(0).is_some_and(|header| self.public_keys().iter().any(|key| header["kid"] == key.id()))
    }

    pub fn public_keys(&self) -> Vec<PublicKey> {
        let rsa = self.rsa_keys().filter_map(RsaKey::public).cloned().map(PublicKey::Rsa);
        self.roots().map(|root| PublicKey::P256(root.signer().public.clone())).chain(rsa).collect()
    }

    fn rsa_keys(&self) -> impl Iterator<Item = &RsaKey> {
        self.rsa.iter().chain(&self.previous_rsa)
    }

    fn roots(&self) -> impl Iterator<Item = &Root> {
        std::iter::once(&self.current).chain(&self.previous)
    }
}

impl PublicKey {
    fn id(&self) -> &str {
        match self {
            Self::P256(key) => &key.kid,
            Self::Rsa(key) => &key.kid,
        }
    }
}

impl Root {
    /// `None` if the secret is too short.
    pub fn new(secret: &str) -> Option<Self> {
        if secret.len() < MIN_SECRET_LENGTH {
            return None;
        }
        let seed = hkdf::Salt::new(hkdf::HKDF_SHA256, b"countersign").extract(secret.as_bytes());
        let code_key = hmac::Key::new(hmac::HMAC_SHA256, &derive(&seed, &[b"code hash"]));
        Some(Self { seed, code_key, signer: OnceLock::new() })
    }

    fn sealing_key(&self) -> Option<RandomizedNonceKey> {
        RandomizedNonceKey::new(&AES_256_GCM, &derive(&self.seed, &[b"sealing key"])).ok()
    }

    fn decoding_key(&self) -> Option<DecodingKey> {
        let Jwk { x, y, .. } = &self.signer().public;
        DecodingKey::from_ec_components(x, y).ok()
    }

    fn signer(&self) -> &Signer {
        // One candidate in 2^32 is not below the curve's order; the library refuses it and we take the next.
        self.signer.get_or_init(|| {
            (0..=u8::MAX)
                .find_map(|candidate| {
                    Signer::from_scalar(&derive(&self.seed, &[b"signing key", &[candidate]]))
                })
                .expect("one of 256 candidates is a P-256 key")
        })
    }
}

impl Signer {
    fn from_scalar(scalar: &[u8]) -> Option<Self> {
        // Only the key-agreement type can be built from a bare scalar. It gives the public point.
        let key = agreement::PrivateKey::from_private_key(&agreement::ECDH_P256, scalar).ok()?;
        let point = key.compute_public_key().ok()?;
        let algorithm = &ECDSA_P256_SHA256_FIXED_SIGNING;
        let private =
            EcdsaKeyPair::from_private_key_and_public_key(algorithm, scalar, point.as_ref()).ok()?;
        let (x, y) = point.as_ref().get(1..)?.split_at(32);
        let (x, y) = (BASE64_URL_SAFE_NO_PAD.encode(x), BASE64_URL_SAFE_NO_PAD.encode(y));
        let public =
            Jwk { kty: "EC", crv: "P-256", alg: "ES256", usage: "sig", kid: fingerprint(&[&x, &y]), x, y };
        let header = jwt_part(&json!({"typ": "JWT", "alg": public.alg, "kid": public.kid}));
        Some(Self { private, public, header })
    }
}

fn jwt_part(part: &impl Serialize) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(serde_json::to_vec(part).expect("headers and claims are plain data"))
}

fn derive(seed: &hkdf::Prk, purpose: &[&[u8]]) -> [u8; 32] {
    let mut key = [0; 32];
    seed.expand(purpose, hkdf::HKDF_SHA256)
        .and_then(|output| output.fill(&mut key))
        .expect("HKDF-SHA-256 gives 32 bytes");
    key
}
