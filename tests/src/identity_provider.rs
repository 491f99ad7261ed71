//! Stands in for Google and Apple: it publishes a key, and signs ID tokens with it.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::rsa::{KeyPair, KeySize};
use aws_lc_rs::signature::{KeyPair as _, RSA_PKCS1_SHA256};
use base64::prelude::*;
use serde_json::{Value, json};

use crate::{Server, TestApp};

pub struct IdentityProvider {
    key: KeyPair,
    fetches: Arc<AtomicUsize>,
    server: Server,
}

impl IdentityProvider {
    /// An app with every way in turned on, whose codes have no cooldown.
    pub async fn with_app(settings: &str) -> (TestApp, Self) {
        let provider = Self::start().await;
        let all = [crate::PASSKEY_SETTINGS, &provider.settings(), crate::NO_WAITING, settings].join("\n");
        (TestApp::with(&all).await, provider)
    }

    pub async fn start() -> Self {
        let (key, fetches) = (KeyPair::generate(KeySize::Rsa2048).unwrap(), Arc::<AtomicUsize>::default());
        let modulus =
            BASE64_URL_SAFE_NO_PAD.encode(key.public_key().modulus().big_endian_without_leading_zero());
        let (keys, counted) = (
            json!({"keys": [{"kty": "RSA", "alg": "RS256", "kid": "one", "n": modulus, "e": "AQAB"}]}),
            fetches.clone(),
        );
        let publish = async move || {
            counted.fetch_add(1, Ordering::Relaxed);
            ([("cache-control", "public, max-age=600")], axum::Json(keys))
        };
        Self { key, fetches, server: Server::start(axum::Router::new().fallback(publish)).await }
    }

    pub fn settings(&self) -> String {
        let own = format!("{{ client_ids = [\"app\"], jwks_url = \"{}\" }}", self.server.url);
        format!("identity_providers = {{ google = {own}, apple = {own} }}")
    }

    pub fn fetches(&self) -> usize {
        self.fetches.load(Ordering::Relaxed)
    }

    /// A body with a good token from Google, but for `changes` to its claims. `kid` changes its header.
    pub fn body(&self, app: &TestApp, changes: Value) -> Value {
        let iat = app.started_at.epoch_seconds() + app.elapsed();
        let mut claims = json!({"iss": "accounts.google.com", "aud": "app", "sub": "1", "iat": iat, "exp": iat + 3600, "nonce": "n", "jti": uuid::Uuid::new_v4(), "kid": "one"});
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        let provider = if claims["iss"] == "https://appleid.apple.com" { "apple" } else { "google" };
        let signed = [json!({"alg": "RS256", "kid": claims["kid"]}), claims]
            .map(|part| BASE64_URL_SAFE_NO_PAD.encode(part.to_string()))
            .join(".");
        let mut signature = vec![0; 256];
        self.key.sign(&RSA_PKCS1_SHA256, &SystemRandom::new(), signed.as_bytes(), &mut signature).unwrap();
        json!({"provider": provider, "nonce": "n", "idToken": format!("{signed}.{}", BASE64_URL_SAFE_NO_PAD.encode(signature))})
    }
}
