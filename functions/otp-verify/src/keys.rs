//! How another system finds the keys that check our tokens.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, HeaderName};
use axum::response::IntoResponse;
use rules::keyring::{Jwk, PublicKey};
use serde::Serialize;
use utoipa::ToSchema;

use crate::App;

const CACHED: [(HeaderName, &str); 1] = [(CACHE_CONTROL, "public, max-age=300")];

#[derive(Serialize, ToSchema)]
struct PublicKeys {
    /// A deployment that has added an RSA key lists it last, with `n` and `e` in place of `crv`, `x` and `y`.
    #[schema(value_type = Vec<Jwk>)]
    keys: Vec<PublicKey>,
}

/// The part of OpenID Connect Discovery that a checker of tokens reads. There is no authorization endpoint.
#[derive(Serialize, ToSchema)]
struct Discovery {
    issuer: String,
    jwks_uri: String,
    id_token_signing_alg_values_supported: Vec<&'static str>,
    subject_types_supported: Vec<&'static str>,
    response_types_supported: Vec<&'static str>,
}

/// The keys that check proofs and tokens
#[utoipa::path(
    get, path = "/.well-known/jwks.json", tag = "codes", operation_id = "getPublicKeys",
    responses((status = 200, description = "The current key and, during a rotation, the other one.", body = PublicKeys)),
)]
pub async fn public_keys(State(app): State<Arc<App>>) -> impl IntoResponse {
    (CACHED, Json(PublicKeys { keys: app.runtime.keyring.public_keys() }))
}

/// Where the keys are, for a system that knows only the issuer
#[utoipa::path(
    get, path = "/.well-known/openid-configuration", tag = "codes", operation_id = "getDiscovery",
    responses((status = 200, description = "The issuer, and the address of its keys.", body = Discovery)),
)]
pub async fn discovery(State(app): State<Arc<App>>) -> impl IntoResponse {
    let (issuer, rsa) = (app.runtime.issuer(), app.runtime.keyring.signs_rs256().then_some("RS256"));
    let discovery = Discovery {
        issuer: issuer.to_owned(),
        jwks_uri: format!("{issuer}/.well-known/jwks.json"),
        id_token_signing_alg_values_supported: ["ES256"].into_iter().chain(rsa).collect(),
        subject_types_supported: vec!["public"],
        response_types_supported: vec!["id_token"],
    };
    (CACHED, Json(discovery))
}
