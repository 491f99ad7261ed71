//! Passkeys, with an authenticator in software. The client's tests use a browser's.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn a_passkey_is_a_whole_sign_in_and_its_answer_works_once() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    assert!(app.last_text(EMAIL).await.contains("passkey"));
    let answer = passkey.answer(&app.passkey_challenge().await);
    let replies = in_parallel((0..5).map(|_| app.post("/auth/token", answer.clone()))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "AUTH_INVALID_TOKEN")), (1, 4));
    assert_eq!(claims(&app.with_passkey(&passkey).await.ok()["accessToken"])["amr"], json!(["passkey"]));
    app.add_passkey(&app.sign_in(OTHER_PHONE).await, &passkey).await.refused(409, "AUTH_CONFLICT");
}

#[tokio::test]
async fn a_spoilt_answer_or_a_removed_passkey_is_refused() {
    let (app, good) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(EMAIL).await;
    let spoilt = |change: fn(&mut Passkey)| {
        let mut passkey = good.clone();
        change(&mut passkey);
        passkey
    };
    let all = [
        spoilt(|it| it.origin = "https://evil.example.com"),
        spoilt(|it| it.rp_id = "app.example.com"),
        spoilt(|it| it.flags = 0x01),
        spoilt(|it| it.flags = 0x04),
    ];
    for passkey in &all {
        app.add_passkey(&tokens, passkey).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.add_passkey(&tokens, &good).await.ok();
    let mut another_key = Passkey::default();
    another_key.id = good.id.clone();
    for passkey in all.iter().chain([&another_key]) {
        app.with_passkey(passkey).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    let crossed = with(
        good.answer(&app.passkey_challenge().await),
        "ticket",
        app.passkey_challenge().await["ticket"].clone(),
    );
    app.post("/auth/token", crossed).await.refused(401, "AUTH_INVALID_TOKEN");
    app.with_passkey(&spoilt(|it| it.counter = 5)).await.ok();
    for copy in [spoilt(|it| it.counter = 5), good.clone()] {
        app.with_passkey(&copy).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.as_member("DELETE", &format!("/auth/passkeys/{}", good.id), &tokens).await.ok();
    app.with_passkey(&spoilt(|it| it.counter = 6)).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_passkey_counts_as_a_way_in_and_goes_with_the_account() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(PHONE).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    app.as_member("DELETE", "/auth/me/phone", &tokens).await.ok();
    app.as_member("DELETE", &format!("/auth/passkeys/{}", passkey.id), &tokens)
        .await
        .refused(409, "AUTH_CONFLICT");
    app.as_member("DELETE", "/auth/me", &tokens).await.ok();
    assert!(app.items("PASSKEY#").await.is_empty() && app.items("USER#").await.is_empty());
}

#[tokio::test]
async fn support_can_remove_passkeys_and_a_disabled_account_gets_no_tokens() {
    let (app, passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    let tokens = app.sign_in(EMAIL).await;
    app.add_passkey(&tokens, &passkey).await.ok();
    for (action, outcome) in
        [("disable", "AUTH_FORBIDDEN"), ("enable", "ok"), ("remove-passkeys", "AUTH_INVALID_TOKEN")]
    {
        app.as_admin(&format!("users/{}/{action}", text(&tokens["user"]["id"])), json!({})).await.ok();
        assert_eq!(app.with_passkey(&passkey).await.outcome(), outcome);
    }
}

#[tokio::test]
async fn an_id_has_one_owner_however_it_is_spelt_and_an_empty_handle_is_none() {
    let (app, mut passkey) = (TestApp::with(PASSKEY_SETTINGS).await, Passkey::default());
    passkey.id = "-_-_AAECAwQFBgcICQoLDA".to_owned();
    let (tokens, other, plain) =
        (app.sign_in(EMAIL).await, app.sign_in(PHONE).await, "+/+/AAECAwQFBgcICQoLDA==");
    for (tokens, id, status) in [(&tokens, plain, 200), (&other, &passkey.id, 409), (&other, plain, 409)] {
        let ceremony = app.as_member("POST", "/auth/passkeys/options", tokens).await.ok();
        assert_eq!(ceremony["publicKey"]["extensions"], json!({"credProps": true}));
        let mut body = passkey.create(&ceremony);
        body["credential"]["id"] = json!(id);
        assert_eq!(app.post("/auth/passkeys", body).bearer(access(tokens)).await.status, status);
    }
    for (id, handle, status) in
        [(plain, "", 200), (&format!("{}==", passkey.id), "", 200), (plain, "AAAA", 401)]
    {
        let mut answer = passkey.answer(&app.passkey_challenge().await);
        (answer["credential"]["id"], answer["credential"]["response"]["userHandle"]) =
            (json!(id), json!(handle));
        assert_eq!(app.post("/auth/token", answer).await.status, status, "{id} {handle}");
    }

    let path = format!("/auth/passkeys/{}==", passkey.id);
    let rename = |tokens| app.json("PATCH", &path, json!({"name": "Laptop"})).bearer(access(tokens));
    assert_eq!((rename(&other).await.status, rename(&tokens).await.status), (404, 204));
    let listed = &app.as_member("GET", "/auth/passkeys", &tokens).await.ok()["passkeys"][0];
    assert_eq!(json!([listed["id"], listed["name"]]), json!([passkey.id, "Laptop"]));
    app.as_member("DELETE", &path, &tokens).await.ok();
}

#[tokio::test]
async fn a_listed_native_app_can_use_passkeys_and_gets_no_cors() {
    let (android, ios) =
        ("android:apk-key-hash:47DEQpj8HBSa-_TImW-5JCeuQeRkm5NMpJWZG3hSuFU", "https://example.com");
    let app =
        TestApp::with(&format!("{PASSKEY_SETTINGS}\npasskeys.app_origins = {:?}", [android, ios])).await;
    let (tokens, mut passkey) = (app.sign_in(EMAIL).await, Passkey::default());
    passkey.origin = android;
    app.add_passkey(&tokens, &passkey).await.ok();
    for (origin, status) in [(android, 200), (ios, 200), ("android:apk-key-hash:another", 401)] {
        passkey.origin = origin;
        assert_eq!(app.with_passkey(&passkey).await.status, status);
        assert_eq!(
            app.me(&tokens).header("origin", origin).await.header("access-control-allow-origin"),
            None
        );
    }
    let in_hex = Setup::new("passkeys.app_origins = [\"android:apk-key-hash:E3:B0:C4\"]");
    assert!(in_hex.refusal().await.contains("Base64url"));
}
