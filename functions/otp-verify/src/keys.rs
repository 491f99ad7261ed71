//! How another system finds the keys that check our tokens.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::header::{CACHE_CONTROL, HeaderName};
use axum::response::IntoResponse;
use rules::keyring::{Jwk, PublicKey};
use serde::Serialize;
use serde_json::{Value, json};
use utoipa::ToSchema;

use crate::App;

const CACHED: [(HeaderName, &str); 1] = [(CACHE_CONTROL, "public, max-age=300")];

#[derive(Serialize, ToSchema)]
struct PublicKeys {
    /// A deployment that has added an RSA key lists it last, with `n` and `e` in place of `crv`, `x` and `y`.
    #[schema(value_type = Vec<Jwk>)]
    keys: Vec<PublicKey>,
}

/// OpenID Connect Discovery. It also names the endpoints and what they support, if the settings have a client.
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
    let mut document = json!(discovery);
    if app.runtime.settings.has_clients() {
        describe_provider(&mut document, issuer);
    }
    (CACHED, Json(document))
}

/// The `oidc` crate serves these, in the `auth` function.
fn describe_provider(document: &mut Value, issuer: &str) {
    const ENDPOINTS: [(&str, &str); 5] = [
        ("authorization", "authorize"),
        ("token", "token"),
        ("userinfo", "userinfo"),
        ("revocation", "revoke"),
        ("end_session", "logout"),
    ];
    const SECRETS: &str = "client_secret_basic client_secret_post none";
    const LISTS: [(&str, &str); 10] = [
        (
            "claims",
            "sub sid auth_time amr email email_verified phone_number phone_number_verified name nickname locale updated_at app_metadata",
        ),
        ("code_challenge_methods", "S256"),
        ("grant_types", "authorization_code refresh_token"),
        ("id_token_signing_alg_values", "RS256"),
        ("prompt_values", "none login consent select_account"),
        ("response_modes", "query"),
        ("response_types", "code"),
        ("revocation_endpoint_auth_methods", SECRETS),
        ("scopes", "openid email phone profile offline_access"),
        ("token_endpoint_auth_methods", SECRETS),
    ];
    for (name, path) in ENDPOINTS {
        document[format!("{name}_endpoint")] = json!(format!("{issuer}/oauth/{path}"));
    }
    for (name, words) in LISTS {
        document[format!("{name}_supported")] = words.split(' ').collect();
    }
    document["authorization_response_iss_parameter_supported"] = json!(true);
    // It is taken to be true unless we say so.
    document["request_uri_parameter_supported"] = json!(false);
}
