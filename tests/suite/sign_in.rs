//! Signing in by code and by password, resets, and the second factor.

use countersign_tests::*;
use serde_json::{Value, json};

fn reset(app: &TestApp, proof: &Value, password: &str) -> Call {
    app.post("/auth/reset-password", json!({"proof": proof, "password": password}))
}

#[tokio::test]
async fn the_first_sign_in_makes_the_account() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(PHONE).await;
    let (user, claims, now) =
        (&tokens["user"], claims(&tokens["accessToken"]), app.started_at.epoch_seconds());
    assert_eq!(
        json!([user["phone"], user["nicknameSetupRequired"], user["authProviders"], tokens["expiresIn"]]),
        json!([PHONE, true, ["otp"], 3600])
    );
    assert_eq!(
        claims,
        json!({
            "iss": app.url, "sub": user["id"], "aud": "authenticated", "iat": now, "exp": now + 3600, "auth_time": now, "sid": claims["sid"],
            "role": "authenticated", "amr": ["otp", "sms"], "phone": PHONE, "app_metadata": {"provider": "otp"}, "user_metadata": {"telegram_id": null},
        })
    );
    assert_eq!(app.sign_in("0044 7400 123456").await["user"], *user);
}

#[tokio::test]
async fn ten_uses_of_one_proof_give_one_set_of_tokens_and_ten_first_sign_ins_one_account() {
    let app = TestApp::with(NO_LIMITS).await;
    let proof = app.proof(PHONE, "login").await;
    let replies = in_parallel((0..10).map(|_| app.redeem(&proof))).await;
    assert_eq!((count(&replies, "ok"), count(&replies, "AUTH_INVALID_TOKEN")), (1, 9));

    let mut calls = Vec::new();
    for _ in 0..10 {
        calls.push(app.redeem(&app.proof(EMAIL, "login").await));
    }
    let ids: Vec<Value> =
        in_parallel(calls).await.into_iter().map(|reply| reply.ok()["user"]["id"].clone()).collect();
    assert!(ids.iter().all(|id| *id == ids[0]));
    assert_eq!(app.items("USER#").await.iter().filter(|item| item["sk"] == "-").count(), 2);
}

#[tokio::test]
async fn no_kind_of_token_passes_for_another() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    let ticket = app.login(EMAIL, PASSWORD).await.ok()["secondFactor"]["ticket"].clone();
    let [signup, login, for_reset] = [
        app.proof(EMAIL, "signup").await,
        app.proof(EMAIL, "login").await,
        app.proof(EMAIL, "password_reset").await,
    ];
    let body = access(&tokens).split('.').nth(1).unwrap();
    let unsigned = json!(format!("eyJhbGciOiJub25lIn0.{body}."));
    let foreign = TestApp::start().await.sign_in(EMAIL).await["accessToken"].clone();
    let mut calls = Vec::new();
    calls.extend(
        [&signup, &login, &ticket, &unsigned, &foreign].map(|token| app.me(&json!({"accessToken": token}))),
    );
    calls.extend([&signup, &for_reset, &ticket, &tokens["accessToken"]].map(|token| app.redeem(token)));
    calls.extend([&signup, &login, &ticket].map(|token| reset(&app, token, OTHER_PASSWORD)));
    calls.push(app.finish(&json!({"secondFactor": {"ticket": login}}), "012345"));
    assert_eq!(count(&in_parallel(calls).await, "AUTH_INVALID_TOKEN"), 13);
    app.advance(300).await;
    app.redeem(&login).await.refused(401, "AUTH_TOKEN_EXPIRED");
}

#[tokio::test]
async fn wrong_passwords_are_limited_by_address_and_by_network_even_in_parallel() {
    let app = TestApp::with(
        "limits = { per_account = [{ max = 3, seconds = 60 }], per_ip = [{ max = 4, seconds = 60 }] }",
    )
    .await;
    app.registered(EMAIL).await;
    for _ in 0..4 {
        app.login(EMAIL, PASSWORD).await.ok();
    }
    let replies =
        in_parallel((0..8).map(|n| app.from_ip(&format!("192.0.2.{n}"), app.login(EMAIL, OTHER_PASSWORD))))
            .await;
    assert_eq!((count(&replies, "AUTH_INVALID_CREDENTIALS"), count(&replies, "OTP_RATE_LIMIT")), (3, 5));
    app.login(EMAIL, PASSWORD).await.refused(429, "OTP_RATE_LIMIT");
    app.advance(60).await;
    let replies = in_parallel((0..6).map(|n| app.login(&format!("p{n}@example.com"), PASSWORD))).await;
    assert_eq!(count(&replies, "OTP_RATE_LIMIT"), 2);
}

#[tokio::test]
async fn a_reset_ends_every_sign_in_and_earlier_proof_and_tells_the_owner() {
    let app = TestApp::with(NO_LIMITS).await;
    let (tokens, earlier) = (app.registered(EMAIL).await, app.proof(EMAIL, "login").await);
    app.advance(1).await;
    let proof = app.proof(EMAIL, "password_reset").await;
    reset(&app, &proof, "password").await.refused(400, "AUTH_WEAK_PASSWORD");
    assert_eq!(reset(&app, &proof, OTHER_PASSWORD).await.status, 204);
    for call in [reset(&app, &proof, PASSWORD), app.me(&tokens), app.refresh(&tokens), app.redeem(&earlier)] {
        call.await.refused(401, "AUTH_INVALID_TOKEN");
    }
    app.login(EMAIL, PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    app.me(&app.login(EMAIL, OTHER_PASSWORD).await.ok()).await.ok();
    assert!(app.last_text(EMAIL).await.contains("password was changed"));
}

#[tokio::test]
async fn a_reset_beats_a_login_that_is_still_hashing_the_old_password() {
    let app = TestApp::with(NO_LIMITS).await;
    app.registered(EMAIL).await;
    let proof = app.proof(EMAIL, "password_reset").await;
    app.aws.fail("TransactWriteItems", 1, Fault::Hold);
    let (late, _) =
        tokio::join!(app.login(EMAIL, PASSWORD), app.aws.while_held(reset(&app, &proof, OTHER_PASSWORD)));
    late.refused(401, "AUTH_INVALID_CREDENTIALS");
}

#[tokio::test]
async fn a_second_factor_follows_a_password_or_a_mailed_code() {
    let app = TestApp::with(&format!("contexts.second_factor.code_length = 10\n{NO_LIMITS}")).await;
    app.with_second_factor(EMAIL, PHONE).await;
    let first = app.login(EMAIL, PASSWORD).await.ok();
    assert_eq!(
        json!([
            first.as_object().unwrap().len(),
            first["secondFactor"]["target"],
            first["secondFactor"]["expiresIn"]
        ]),
        json!([1, "+44 •••• ••3456", 300])
    );
    app.advance(30).await;
    let (second, code) = (app.redeem(&app.proof(EMAIL, "login").await).await.ok(), app.code(PHONE).await);
    let resend =
        |halfway: &Value| app.post("/auth/resend-otp", json!({"ticket": halfway["secondFactor"]["ticket"]}));
    app.finish(&first, &code).await.refused(401, "AUTH_INVALID_TOKEN");
    app.advance(30).await;
    resend(&first).await.refused(401, "AUTH_INVALID_TOKEN");
    resend(&second).await.ok();
    assert_eq!(app.finish(&second, &code).await.refused(400, "OTP_INVALID_CODE")["attemptsRemaining"], 4);
    let code = app.code(PHONE).await;
    assert_eq!(
        claims(&app.finish(&second, &code).await.ok()["accessToken"])["amr"],
        json!(["otp", "email", "mfa"])
    );
    app.finish(&second, &code).await.refused(401, "AUTH_INVALID_TOKEN");

    app.redeem(&app.proof(PHONE, "login").await).await.refused(403, "AUTH_FORBIDDEN");
    reset(&app, &app.proof(PHONE, "password_reset").await, OTHER_PASSWORD)
        .await
        .refused(403, "AUTH_FORBIDDEN");
    let voided = app.login(EMAIL, PASSWORD).await.ok();
    reset(&app, &app.proof(EMAIL, "password_reset").await, OTHER_PASSWORD).await.ok();
    app.finish(&voided, &app.code(PHONE).await).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_stranger_who_burns_a_number_does_not_stop_its_owner() {
    let app =
        TestApp::with("limits.lock_after_failures = 3\nguard = { per_day = 3, prefix.narrow_sends = 3 }")
            .await;
    app.with_second_factor(EMAIL, PHONE).await;
    let sent =
        [app.send(PHONE, "signup").await, app.send(PHONE, "login").await, app.send(PHONE, "2fa").await];
    app.work().await;
    app.request(about(OTHER_PHONE, "signup")).await.refused(403, "OTP_DESTINATION_BLOCKED");
    in_parallel((0..3).map(|_| app.guess(&sent[0].id, &wrong(&sent[0].code)))).await;
    app.request(about(PHONE, "login")).await.refused(429, "OTP_LOCKED");

    let halfway = app.login(EMAIL, PASSWORD).await.ok();
    app.finish(&halfway, &app.code(PHONE).await).await.ok();
}

#[tokio::test]
async fn a_proof_survives_a_second_factor_that_could_not_be_sent() {
    let app = TestApp::with(NO_LIMITS).await;
    app.with_second_factor(EMAIL, PHONE).await;
    let proof = app.proof(EMAIL, "login").await;
    app.aws.fail("Publish", 1, Fault::ServerError);
    app.redeem(&proof).await.refused(502, "OTP_DELIVERY_FAILED");
    app.redeem(&proof).await.ok();
    app.redeem(&proof).await.refused(401, "AUTH_INVALID_TOKEN");
}
