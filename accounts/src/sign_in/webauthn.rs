//! Checks an authenticator's answers, by sections 7.1 and 7.2 of WebAuthn Level 3.
//!
//! No attestation is asked for or believed, so a new key needs no signature. AWS-LC checks the others.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::signature::{self, RsaPublicKeyComponents, UnparsedPublicKey};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};
use coset::cbor::Value as Cbor;
use coset::{AsCborValue, CborSerializable, CoseKey, Label, RegisteredLabelWithPrivate, iana};
use serde::{Deserialize, Deserializer};

use super::any_base64::decode;

/// ES256, EdDSA and RS256, by their COSE numbers.
pub const ALGORITHMS: [i64; 3] = [-7, -8, -257];

const USER_PRESENT: u8 = 0x01;
const USER_VERIFIED: u8 = 0x04;
const MAY_BE_BACKED_UP: u8 = 0x08;
const IS_BACKED_UP: u8 = 0x10;
const HAS_CREDENTIAL: u8 = 0x40;
const LONGEST_ID: usize = 1023;

/// What `PublicKeyCredential.toJSON()` gives.
#[derive(Deserialize)]
pub struct Credential {
    #[serde(deserialize_with = "read_id")]
    pub(super) id: String,
    response: Response,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Response {
    #[serde(rename = "clientDataJSON")]
    client_data: String,
    attestation_object: Option<String>,
    authenticator_data: Option<String>,
    signature: Option<String>,
    user_handle: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct ClientData {
    r#type: String,
    challenge: String,
    origin: String,
    #[serde(default)]
    cross_origin: bool,
}

pub struct Expected<'a> {
    pub rp_id: &'a str,
    pub origins: &'a [String],
    pub challenge: &'a str,
}

pub struct NewKey {
    pub public_key: String,
    pub counter: u32,
}

/// In Base64url without padding, however it was spelt, so that one id has one owner.
pub fn normal_passkey_id(id: &str) -> String {
    decode(id).map_or_else(|| id.to_owned(), |bytes| BASE64_URL_SAFE_NO_PAD.encode(bytes))
}

fn read_id<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    String::deserialize(deserializer).map(|id| normal_passkey_id(&id))
}

impl Credential {
    /// The key that the authenticator has made.
    pub(super) fn new_key(&self, expected: &Expected) -> Option<NewKey> {
        self.client_data("webauthn.create", expected)?;
        let object = Cbor::from_slice(&decode(self.response.attestation_object.as_ref()?)?).ok()?;
        let (_, data) = object.as_map()?.iter().find(|(name, _)| name.as_text() == Some("authData"))?;
        let (flags, counter, rest) = authenticator_data(data.as_bytes()?, expected)?;
        // The first 16 bytes name the authenticator's model.
        let (length, rest) = rest.get(16..).filter(|_| flags & HAS_CREDENTIAL != 0)?.split_first_chunk()?;
        let (id, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        // Extensions may follow the key.
        let key = CoseKey::from_cbor_value(coset::cbor::from_reader(rest).ok()?).ok()?;
        let key = without_extras(key);
        let is_usable = (1..=LONGEST_ID).contains(&id.len())
            && BASE64_URL_SAFE_NO_PAD.encode(id) == self.id
            && matches!(key.kty, coset::KeyType::Assigned(_))
            && is_signed_by(&key, b"", b"").is_some();
        is_usable.then_some(NewKey { public_key: BASE64_URL_SAFE_NO_PAD.encode(key.to_vec().ok()?), counter })
    }

    /// The authenticator's counter, if this is a good answer by `public_key`, which is `user`'s.
    pub(super) fn signed_counter(&self, expected: &Expected, public_key: &str, user: &[u8]) -> Option<u32> {
        let Response { authenticator_data: data, signature, user_handle, .. } = &self.response;
        let (client_data, data) = (self.client_data("webauthn.get", expected)?, decode(data.as_ref()?)?);
        let (_, counter, _) = authenticator_data(&data, expected)?;
        let message = [&data[..], digest(&SHA256, &client_data).as_ref()].concat();
        let is_signed = is_signed_by(
            &CoseKey::from_slice(&decode(public_key)?).ok()?,
            &message,
            &decode(signature.as_ref()?)?,
        )?;
        // Some browsers give an empty handle for none.
        let handle = user_handle.as_deref().map_or(Some(Vec::new()), decode)?;
        let is_users = handle.is_empty() || handle == user;
        (is_signed && is_users).then_some(counter)
    }

    fn client_data(&self, kind: &str, expected: &Expected) -> Option<Vec<u8>> {
        let bytes = decode(&self.response.client_data)?;
        let data: ClientData = serde_json::from_slice(&bytes).ok()?;
        let is_ours = data.r#type == kind
            && data.challenge == expected.challenge
            && expected.origins.contains(&data.origin);
        (is_ours && !data.cross_origin).then_some(bytes)
    }
}

/// The flags, the counter and what follows, if it is for our site and the person was verified.
fn authenticator_data<'a>(data: &'a [u8], expected: &Expected) -> Option<(u8, u32, &'a [u8])> {
    let rest = data.strip_prefix(digest(&SHA256, expected.rp_id.as_bytes()).as_ref())?;
    let ([flags, counter @ ..], rest) = rest.split_first_chunk::<5>()?;
    let has = |flag| flags & flag != 0;
    let is_sound = has(USER_PRESENT) && has(USER_VERIFIED) && (has(MAY_BE_BACKED_UP) || !has(IS_BACKED_UP));
    is_sound.then_some((*flags, u32::from_be_bytes(*counter), rest))
}

/// A key may carry any fields of any size. Only those that check a signature are kept, and each of those is bounded.
fn without_extras(CoseKey { kty, alg, mut params, .. }: CoseKey) -> CoseKey {
    let is = |algorithm| alg == Some(RegisteredLabelWithPrivate::Assigned(algorithm));
    params.retain(|(label, value)| match label {
        Label::Int(-1) => is(iana::Algorithm::RS256) || value.is_integer(),
        Label::Int(-2) => true,
        Label::Int(-3) => is(iana::Algorithm::ES256),
        _ => false,
    });
    CoseKey { kty, alg, params, ..CoseKey::default() }
}

/// `None` for a key that is not of one of our algorithms.
fn is_signed_by(key: &CoseKey, message: &[u8], signed: &[u8]) -> Option<bool> {
    let part = |label| {
        Some(key.params.iter().find(|(name, _)| *name == Label::Int(label))?.1.as_bytes()?.as_slice())
    };
    let coordinate = |label| part(label).filter(|bytes| bytes.len() == 32);
    let RegisteredLabelWithPrivate::Assigned(algorithm) = key.alg.as_ref()? else { return None };
    let verified = match algorithm {
        iana::Algorithm::ES256 => {
            let point = [&[0x04], coordinate(-2)?, coordinate(-3)?].concat();
            UnparsedPublicKey::new(&signature::ECDSA_P256_SHA256_ASN1, point).verify(message, signed)
        }
        iana::Algorithm::EdDSA => {
            UnparsedPublicKey::new(&signature::ED25519, coordinate(-2)?).verify(message, signed)
        }
        iana::Algorithm::RS256 => {
            let modulus = part(-1).filter(|bytes| (256..=1024).contains(&bytes.len()))?;
            let exponent = part(-2).filter(|bytes| bytes.len() <= 8)?;
            RsaPublicKeyComponents { n: modulus, e: exponent }.verify(
                &signature::RSA_PKCS1_2048_8192_SHA256,
                message,
                signed,
            )
        }
        _ => return None,
    };
    Some(verified.is_ok())
}
