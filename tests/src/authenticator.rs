//! A passkey in software, whose answers a test can spoil, and an authenticator app.

use aws_lc_rs::digest::{SHA256, digest};
use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{ECDSA_P256_SHA256_ASN1_SIGNING, EcdsaKeyPair, KeyPair};
use base64::prelude::*;
use coset::cbor::cbor;
use coset::{CborSerializable, CoseKeyBuilder, iana};
use serde_json::{Value, json};

use crate::{Call, TestApp, access, json_from, python, text};

pub const PASSKEY_SETTINGS: &str =
    "allowed_origins = [\"https://app.example.com\"]\npasskeys.rp_id = \"example.com\"";

#[derive(Clone)]
pub struct Passkey {
    key: std::sync::Arc<EcdsaKeyPair>,
    pub id: String,
    pub origin: &'static str,
    pub rp_id: &'static str,
    pub flags: u8,
    pub counter: u32,
    /// Bytes in each field of the key that has no use.
    pub padding: usize,
}

fn encode(bytes: impl AsRef<[u8]>) -> String {
    BASE64_URL_SAFE_NO_PAD.encode(bytes)
}

impl Default for Passkey {
    fn default() -> Self {
        let key = EcdsaKeyPair::generate(&ECDSA_P256_SHA256_ASN1_SIGNING).unwrap().into();
        Self {
            key,
            id: encode(uuid::Uuid::new_v4()),
            origin: "https://app.example.com",
            rp_id: "example.com",
            flags: 0x05,
            counter: 0,
            padding: 0,
        }
    }
}

impl Passkey {
    fn parts(&self, kind: &str, ceremony: &Value, more_flags: u8) -> (String, Vec<u8>) {
        let client =
            json!({"type": kind, "challenge": ceremony["publicKey"]["challenge"], "origin": self.origin});
        let data = [
            digest(&SHA256, self.rp_id.as_bytes()).as_ref(),
            &[self.flags | more_flags],
            &self.counter.to_be_bytes(),
        ]
        .concat();
        (client.to_string(), data)
    }

    /// The body that keeps this passkey.
    pub fn create(&self, ceremony: &Value) -> Value {
        let (client, data) = self.parts("webauthn.create", ceremony, 0x40);
        let (x, y) = self.key.public_key().as_ref()[1..].split_at(32);
        let key = CoseKeyBuilder::new_ec2_pub_key(iana::EllipticCurve::P_256, x.into(), y.into())
            .algorithm(iana::Algorithm::ES256)
            .key_id(vec![0; self.padding])
            .param(-99, coset::cbor::Value::Bytes(vec![0; self.padding]));
        let id = BASE64_URL_SAFE_NO_PAD.decode(&self.id).unwrap();
        let data =
            [data, vec![0; 16], (id.len() as u16).to_be_bytes().into(), id, key.build().to_vec().unwrap()];
        let object =
            cbor!({"fmt" => "none", "attStmt" => {}, "authData" => coset::cbor::Value::Bytes(data.concat())})
                .unwrap();
        let response =
            json!({"clientDataJSON": encode(client), "attestationObject": encode(object.to_vec().unwrap())});
        json!({"ticket": ceremony["ticket"], "credential": {"id": self.id, "response": response}})
    }

    /// The body that signs in with it.
    pub fn answer(&self, ceremony: &Value) -> Value {
        let (client, data) = self.parts("webauthn.get", ceremony, 0);
        let signature = self
            .key
            .sign(&SystemRandom::new(), &[&data, digest(&SHA256, client.as_bytes()).as_ref()].concat());
        let response = json!({"clientDataJSON": encode(client), "authenticatorData": encode(data), "signature": encode(signature.unwrap())});
        json!({"ticket": ceremony["ticket"], "credential": {"id": self.id, "response": response}})
    }
}

/// An authenticator app that has been confirmed.
pub struct App {
    pub uri: String,
    pub recovery_codes: Vec<String>,
}

impl TestApp {
    pub fn as_member(&self, method: &str, path: &str, tokens: &Value) -> Call {
        self.call(method, path).bearer(access(tokens))
    }

    pub async fn add_passkey(&self, tokens: &Value, passkey: &Passkey) -> crate::Reply {
        let ceremony = self.as_member("POST", "/auth/passkeys/options", tokens).await.ok();
        self.post("/auth/passkeys", passkey.create(&ceremony)).bearer(access(tokens)).await
    }

    pub async fn passkey_challenge(&self) -> Value {
        self.post("/auth/passkeys/challenge", json!({})).await.ok()
    }

    pub async fn with_passkey(&self, passkey: &Passkey) -> crate::Reply {
        self.post("/auth/token", passkey.answer(&self.passkey_challenge().await)).await
    }

    /// By another library, `seconds` after the server started.
    pub async fn app_code(&self, uri: &str, seconds: i64) -> String {
        let at = (self.started_at.epoch_seconds() + seconds).to_string();
        text(&json_from(python("totp.py").args([uri, &at])).await.unwrap()["code"]).to_owned()
    }

    pub async fn add_app(&self, tokens: &Value) -> App {
        let uri = text(&self.as_member("POST", "/auth/totp", tokens).await.ok()["uri"]).to_owned();
        let confirm =
            self.post("/auth/totp/confirm", json!({"code": self.app_code(&uri, self.elapsed()).await}));
        let confirmed = confirm.bearer(access(tokens)).await.ok();
        App { uri, recovery_codes: serde_json::from_value(confirmed["recoveryCodes"].clone()).unwrap() }
    }

    /// Gives the password, and then `value` as the second factor's `field`.
    pub async fn second_step(&self, field: &str, value: &str) -> Call {
        let halfway = self.login(crate::EMAIL, crate::PASSWORD).await.ok();
        self.post(
            "/auth/token",
            json!({"ticket": halfway["secondFactor"]["ticket"], field: value, "rememberDevice": true}),
        )
    }
}
