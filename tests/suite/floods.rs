//! What a stranger can make us store.

use countersign_tests::*;
use serde_json::{Value, json};

async fn charted(app: &TestApp, name: &str) -> i64 {
    app.work().await;
    app.items("STATISTICS#").await.iter().filter_map(|hour| hour[name].as_i64()).sum()
}

async fn refusals_shown(app: &TestApp, target: &str) -> Value {
    app.as_admin("challenges/search", json!({"target": target})).await.ok()["standing"]["refusals"].clone()
}

#[tokio::test]
async fn a_flood_at_one_target_leaves_a_few_records_and_is_counted_in_full() {
    let app = TestApp::with("allowed_countries = [\"US\"]").await;
    for _ in 0..60 {
        app.request(about(PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    let results = app.results("request").await;
    assert_eq!((results.len(), app.items("REFUSED#").await.len()), (10, 2));
    assert_eq!(charted(&app, &format!("refused|{}", results[0])).await, 60);

    app.request(about(OTHER_PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    assert_eq!(refusals_shown(&app, OTHER_PHONE).await[0]["result"], results[0], "a neighbour's is kept");
    app.verify(with(about(PHONE, "signup"), "code", "123456")).await.refused(404, "OTP_NOT_FOUND");
    assert_eq!(app.results("attempt").await.len(), 1, "and so is one for another reason");
    app.advance(3600).await;
    app.request(about(PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    assert_eq!(refusals_shown(&app, PHONE).await.as_array().unwrap().len(), 12);
}

#[tokio::test]
async fn a_flood_across_targets_stops_storing_at_its_networks_allowance() {
    let app = TestApp::with("allowed_countries = [\"US\"]").await;
    let ask = |ip, n: usize| app.from_ip(ip, app.request(about(&format!("+4474001234{n:02}"), "signup")));
    for n in 0..60 {
        ask("192.0.2.1", n).await.refused(403, "OTP_DESTINATION_BLOCKED");
    }
    let results = app.results("request").await;
    assert_eq!((results.len(), app.items("REFUSED#").await.len()), (20, 21));
    assert_eq!(charted(&app, &format!("refused|{}", results[0])).await, 60);
    ask("192.0.2.2", 61).await.refused(403, "OTP_DESTINATION_BLOCKED");
    assert_eq!(app.results("request").await.len(), 21);
}

#[tokio::test]
async fn junk_proofs_and_wrong_passwords_leave_a_few_audit_records() {
    let app = TestApp::start().await;
    for _ in 0..60 {
        app.redeem(&json!("junk")).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    assert_eq!(app.items("AUDIT#").await.len(), 20);
    for _ in 0..60 {
        assert_ne!(app.login(EMAIL, "a wrong password").await.status, 200);
    }
    assert!(app.items("AUDIT#").await.len() <= 40, "ten wrong passwords, and ten that met the limit");
}

#[tokio::test]
async fn a_device_cannot_choose_how_large_an_accounts_passkeys_are() {
    let app = TestApp::with(PASSKEY_SETTINGS).await;
    let (tokens, mut passkey) = (app.sign_in(EMAIL).await, Passkey::default());
    passkey.padding = 5000;
    app.add_passkey(&tokens, &passkey).await.ok();
    assert!(app.items("FACTORS").await[0].to_string().len() < 600);
    app.with_passkey(&passkey).await.ok();

    // An id may have 1,023 bytes.
    passkey.padding = 0;
    let mut outcomes = Vec::new();
    for first in 'A'..='I' {
        passkey.id = format!("{first}{}", "A".repeat(1363));
        outcomes.push(app.add_passkey(&tokens, &passkey).await.status);
    }
    assert_eq!(outcomes, [200, 200, 200, 200, 200, 200, 200, 200, 409]);
}

#[tokio::test]
async fn a_refresh_token_and_a_challenge_do_not_grow_with_use() {
    let app = TestApp::with(&format!("contexts.signup.cooldown_seconds = 0\n{NO_LIMITS}")).await;
    let tokens = app.sign_in(EMAIL).await;
    for _ in 0..110 {
        app.refresh(&tokens).await.ok();
    }
    let forks = app.items("TOKEN#").await.iter().filter_map(|it| Some(it["forks"].as_array()?.len())).max();
    assert_eq!(forks, Some(100));

    let mut sizes = Vec::new();
    for _ in 0..8 {
        app.miss(PHONE, "signup").await.refused(400, "OTP_INVALID_CODE");
        let challenge =
            app.items("CHALLENGE#").await.into_iter().find(|it| it["context"] == "signup").unwrap();
        sizes.push([&challenge["guessIds"], &challenge["codes"]].map(|list| list.as_array().unwrap().len()));
    }
    assert_eq!(sizes[7], sizes[3]);
}
