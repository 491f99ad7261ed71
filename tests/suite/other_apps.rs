//! What another system needs of us: a proof that buys one thing, discovery, RS256 and the script.

use base64::prelude::*;
use countersign_tests::*;
use jsonwebtoken::jwk::JwkSet;
use jsonwebtoken::{Algorithm, DecodingKey, Validation};
use serde_json::{Value, json};

const RS256: &str = "accounts.token_algorithm = \"RS256\"";

fn spend(app: &TestApp, proof: &Value, context: &str) -> Call {
    spend_with(app, json!({"proof": proof, "context": context}))
}

fn spend_with(app: &TestApp, body: Value) -> Call {
    app.post("/api/v1/proofs/redeem", body).bearer(&app.variables["OTP_API_KEY"])
}

/// As a system does that knows only the issuer.
async fn checked(issuer: &str, token: &str) -> (Algorithm, Value) {
    let discovery = Call(client().get(format!("{issuer}/.well-known/openid-configuration"))).await.ok();
    assert_eq!(discovery["issuer"], issuer);
    let keys = Call(client().get(text(&discovery["jwks_uri"]))).await.ok();
    let (keys, header) =
        (serde_json::from_value::<JwkSet>(keys).unwrap(), jsonwebtoken::decode_header(token).unwrap());
    let key = DecodingKey::from_jwk(keys.find(&header.kid.unwrap()).unwrap()).unwrap();
    let mut rules = Validation::new(header.alg);
    rules.set_issuer(&[issuer]);
    rules.set_audience(&["authenticated"]);
    (header.alg, jsonwebtoken::decode::<Value>(token, &key, &rules).unwrap().claims)
}

#[tokio::test]
async fn ten_parallel_redeems_give_one_success_with_accounts_off() {
    let app = TestApp::with("accounts.enabled = false").await;
    let proof = app.proof(PHONE, "signup").await;
    let replies = in_parallel((0..10).map(|_| spend(&app, &proof, "signup"))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "OTP_ALREADY_USED")), (1, 9));
    assert_eq!(
        replies.into_iter().find(|reply| reply.status == 200).unwrap().body,
        json!({"target": PHONE, "context": "signup", "channel": "sms", "verifiedAt": app.started_at.rfc3339()})
    );
}

#[tokio::test]
async fn a_refused_redeem_spends_nothing() {
    let app = TestApp::start().await;
    let sent = app.send_with(with(about(PHONE, "2fa"), "bind", "pay 40")).await;
    let verified =
        app.verify(json!({"challengeId": sent.id, "code": sent.code, "bind": "pay 40"})).await.ok();
    let good = json!({"proof": verified["proof"], "context": "2fa", "bind": "pay 40"});
    let parts: Vec<&str> = text(&verified["proof"]).split('.').collect();
    let encode = |value: Value| BASE64_URL_SAFE_NO_PAD.encode(value.to_string());
    let altered = encode(with(claims(&verified["proof"]), "sub", OTHER_PHONE));
    for (field, value) in [
        ("context", json!("signup")),
        ("bind", json!("pay 4000")),
        ("bind", Value::Null),
        ("proof", json!("")),
        ("proof", json!([parts[0], &altered, parts[2]].join("."))),
        ("proof", json!(format!("{}.{}.", encode(json!({"alg": "none"})), parts[1]))),
        ("proof", app.sign_in(EMAIL).await["accessToken"].clone()),
        ("proof", verified["deviceToken"].clone()),
    ] {
        spend_with(&app, with(good.clone(), field, value)).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    let keyless = app.post("/api/v1/proofs/redeem", good.clone()).await.refused(401, "AUTH_INVALID_TOKEN");
    assert!(text(&keyless["message"]).contains("OTP_API_KEY"));
    assert_eq!(spend_with(&app, good).await.ok()["bind"], "pay 40");
}

#[tokio::test]
async fn a_proof_is_spent_at_redeem_or_at_sign_in_and_never_both() {
    let app = TestApp::start().await;
    let (first, second) = (app.proof(PHONE, "login").await, app.proof(EMAIL, "login").await);
    spend(&app, &first, "login").await.ok();
    app.redeem(&first).await.refused(401, "AUTH_INVALID_TOKEN");
    app.redeem(&second).await.ok();
    spend(&app, &second, "login").await.refused(409, "OTP_ALREADY_USED");
}

#[tokio::test]
async fn a_redeem_is_repeated_by_its_key_until_the_proof_expires() {
    let app = TestApp::start().await;
    let proof = app.proof(PHONE, "signup").await;
    let first = spend(&app, &proof, "signup").key("one").await.ok();
    assert_eq!(spend(&app, &proof, "signup").key("one").await.ok(), first);
    spend(&app, &proof, "signup").key("two").await.refused(409, "OTP_ALREADY_USED");
    app.advance(300).await;
    spend(&app, &proof, "signup").key("one").await.refused(401, "AUTH_TOKEN_EXPIRED");
}

#[tokio::test]
async fn a_new_password_voids_a_proof_that_is_not_yet_redeemed() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(EMAIL).await;
    let proof = app.proof(EMAIL, "2fa").await;
    app.advance(1).await;
    app.change(&tokens, json!({"password": PASSWORD})).await.ok();
    spend(&app, &proof, "2fa").await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn either_algorithm_is_found_from_the_issuer_and_switching_signs_nobody_out() {
    let data = tempfile::tempdir().unwrap();
    let mut earlier: Option<Value> = None;
    for (settings, algorithm) in [("", Algorithm::ES256), (RS256, Algorithm::RS256), ("", Algorithm::ES256)] {
        let setup = || Setup::new(settings).data(data.path());
        let app = setup().variable("OTP_PUBLIC_URL", "http://127.0.0.1:1").start().await;
        earlier = Some(match earlier {
            None => app.sign_in(EMAIL).await,
            Some(tokens) => {
                app.me(&tokens).await.ok();
                app.refresh(&tokens).await.ok()
            }
        });
        drop(app);
        let app = setup().start().await;
        let (used, claims) = checked(&app.url, access(&app.sign_in(PHONE).await)).await;
        assert_eq!((used, text(&claims["role"])), (algorithm, "authenticated"));
    }
}

#[tokio::test]
async fn rs256_refuses_to_start_with_a_damaged_key() {
    let refusal = Setup::new(RS256).variable("OTP_RSA_KEY", "bm90IGEga2V5").refusal().await;
    assert!(refusal.starts_with("OTP_RSA_KEY") && refusal.contains("add-rsa"), "{refusal}");
}

#[tokio::test]
async fn the_script_loads_from_any_origin_and_can_be_cached() {
    let app = TestApp::start().await;
    let script = app.call("GET", "/countersign.js").header("origin", "https://shop.example").await;
    assert_eq!(script.header("access-control-allow-origin"), Some("*"));
    assert!(script.header("cache-control").unwrap().starts_with("public, max-age="));
    let again = app.call("GET", "/countersign.js").header("if-none-match", script.header("etag").unwrap());
    assert_eq!(again.await.status, 304);
    assert!(text(&script.ok()).contains("countersign-form"));
}

#[test]
fn the_country_picker_has_the_calling_codes_of_the_numbering_plans() {
    let source = include_str!("../../clients/src/form/calling-codes.ts");
    let mut countries = 0;
    let table = source.split('`').nth(1).unwrap();
    let runs = |of: fn(char) -> bool| table.split(move |c| !of(c)).filter(|run| !run.is_empty());
    for (code, regions) in runs(|c| c.is_ascii_digit()).zip(runs(|c| c.is_ascii_uppercase())) {
        for region in (0..regions.len()).step_by(2).map(|start| &regions[start..start + 2]) {
            let plan = rlibphonenumber::Region::from_code(region).unwrap();
            let example = rlibphonenumber::PHONE_NUMBER_UTIL.get_example_number(plan).unwrap();
            assert_eq!(example.country_code.to_string(), code, "{region}");
            countries += 1;
        }
    }
    assert_eq!(countries, 245);
}
