//! A change of credentials ends what was issued under the old ones, and the owner hears of every new way in.

use countersign_tests::*;
use serde_json::json;

#[tokio::test]
async fn a_code_from_before_a_new_password_buys_nothing() {
    let app = TestApp::with(NO_LIMITS).await;
    let tokens = app.registered(EMAIL).await;
    let early = [app.send(EMAIL, "password_reset").await, app.send(EMAIL, "login").await];
    app.advance(1).await;
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok();
    app.advance(1).await;
    let proofs = in_parallel(early.iter().map(|sent| app.guess(&sent.id, &sent.code))).await;
    let reset = |proof| app.post("/auth/reset-password", with(json!({"password": PASSWORD}), "proof", proof));
    reset(proofs[0].body["proof"].clone()).await.refused(401, "AUTH_INVALID_TOKEN");
    app.redeem(&proofs[1].body["proof"]).await.refused(401, "AUTH_INVALID_TOKEN");
    app.work().await;
    reset(app.proof(EMAIL, "password_reset").await).await.ok();
}

#[tokio::test]
async fn turning_the_second_factor_on_ends_the_other_sign_ins() {
    let app = TestApp::start().await;
    let (own, other) = (app.registered(EMAIL).await, app.login(EMAIL, PASSWORD).await.ok());
    app.attach(&own, PHONE).await.await.ok();
    app.change(&own, json!({"twoFactor": true})).await.ok();
    app.change(&other, json!({"twoFactor": false})).await.refused(401, "AUTH_INVALID_TOKEN");
    app.refresh(&own).await.ok();
}

#[tokio::test]
async fn a_sign_out_that_did_not_happen_is_not_reported() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(PHONE).await;
    let logout = |body| app.post("/auth/logout", body);
    for body in [json!({}), json!({"refresh_token": tokens["refreshToken"]})] {
        assert_eq!(logout(body).await.refused(400, "OTP_BAD_REQUEST")["field"], "refreshToken");
    }
    for wrong in [access(&tokens), &text(&tokens["refreshToken"])[..50]] {
        logout(json!({"refreshToken": wrong})).await.refused(401, "AUTH_INVALID_TOKEN");
    }
    for _ in 0..2 {
        logout(json!({"refreshToken": tokens["refreshToken"]})).await.ok();
    }
    app.me(&tokens).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_voice_token_ends_with_its_phone() {
    let app = TestApp::start().await;
    let tokens = app.sign_in(EMAIL).await;
    app.attach(&tokens, PHONE).await.await.ok();
    let voice = |path: &str, body| {
        app.post(&format!("/api/v1/voice/{path}"), body).bearer(&app.variables["OTP_VOICE_KEY"])
    };
    let call = voice("pre-call", json!({"caller_id": PHONE})).await.ok()["dynamic_variables"].clone();
    voice("check-token", call.clone()).await.ok();
    app.call("DELETE", "/auth/me/phone").bearer(access(&tokens)).await.ok();
    app.attach(&tokens, OTHER_PHONE).await.await.ok();
    voice("check-token", call).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn support_frees_a_recycled_number_and_the_owner_keeps_another_way_in() {
    let app = TestApp::with(NO_LIMITS).await;
    let with_mail = app.with_second_factor(EMAIL, PHONE).await;
    for (old, phone) in [(with_mail, PHONE), (app.sign_in(OTHER_PHONE).await, OTHER_PHONE)] {
        app.as_admin(&format!("users/{}/remove-phone", text(&old["user"]["id"])), json!({})).await.ok();
        app.me(&old).await.refused(401, "AUTH_INVALID_TOKEN");
        assert_ne!(app.sign_in(phone).await["user"]["id"], old["user"]["id"]);
    }
    assert!(app.login(EMAIL, PASSWORD).await.ok()["accessToken"].is_string());
}

#[tokio::test]
async fn a_first_address_or_phone_is_announced_to_the_other() {
    let app = TestApp::start().await;
    for (own, new, words) in
        [(PHONE, EMAIL, "address was added"), ("b@example.com", OTHER_PHONE, "number was added")]
    {
        app.attach(&app.sign_in(own).await, new).await.await.ok();
        assert!(app.last_text(own).await.contains(words));
    }
}

#[tokio::test]
async fn an_address_that_may_lead_outside_makes_no_admin_and_nor_does_an_outsiders_ticket() {
    let app = TestApp::with(&format!("admin_domains = [\"staff.example.com\"]\n{NO_LIMITS}")).await;
    for address in ["me%example.org@staff.example.com", "example.org!me@staff.example.com"] {
        let tokens = app.sign_in(address).await;
        app.call("GET", "/admin/statistics").bearer(access(&tokens)).await.refused(403, "AUTH_FORBIDDEN");
    }
    let tokens = app.with_second_factor(EMAIL, PHONE).await;
    let (halfway, code) = (app.sign_in(EMAIL).await, app.code(PHONE).await);
    app.attach(&tokens, "me@staff.example.com").await.await.ok();
    app.finish(&halfway, &code).await.refused(401, "AUTH_INVALID_TOKEN");
}

#[tokio::test]
async fn a_code_from_before_a_new_password_adds_no_phone_and_vouches_for_no_device() {
    let app = TestApp::with("limits.per_account = [{ max = 1, seconds = 3600 }]").await;
    let tokens = app.registered(EMAIL).await;
    let (adding, early) = (app.attach(&tokens, PHONE).await, app.send(EMAIL, "login").await);
    app.advance(1).await;
    app.change(&tokens, json!({"password": OTHER_PASSWORD})).await.ok();
    app.advance(1).await;
    adding.await.refused(410, "OTP_EXPIRED");

    let device = app.guess(&early.id, &early.code).await.ok()["deviceToken"].clone();
    app.login(EMAIL, PASSWORD).await.refused(401, "AUTH_INVALID_CREDENTIALS");
    let login = json!({"email": EMAIL, "password": OTHER_PASSWORD, "deviceToken": device});
    app.post("/auth/login", login).await.refused(429, "OTP_RATE_LIMIT");
}
